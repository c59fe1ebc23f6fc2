"""How long the network takes to settle, from its start and after each change."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from csm_lab.analysis import bounds
from csm_lab.analysis.configuration import Instance


class Stage(msgspec.Struct):
    """The time from one change of nodes or means to the next."""

    slot: int
    change: str
    nodes: int
    first_stable: int | None  # slots after the change, or None for never, as is the next
    stable_for_good: int | None
    t_min: float | None
    bound: float | None


class Settling:
    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self._instance: Instance | None = None

    def add(self, instance: Instance, firsts: NDArray[np.int64], stable: NDArray[np.bool_]) -> None:
        """Take successive configurations: the slot in which each begins, and if it is stable."""
        if instance is not self._instance:
            change, bound = _describe(self._instance, instance)
            self._instance, as_in_the_paper = instance, instance.harms is None
            self.stages.append(
                Stage(
                    slot=int(firsts[0]),
                    change=change,
                    nodes=len(instance.nodes),
                    first_stable=None,
                    stable_for_good=None,
                    t_min=bounds.t_min(instance.means) if as_in_the_paper else None,
                    bound=bound if as_in_the_paper else None,
                )
            )
        stage = self.stages[-1]
        since = firsts - stage.slot
        if stage.first_stable is None and stable.any():
            stage.first_stable = int(since[stable.argmax()])
        if not stable[-1]:
            stage.stable_for_good = None
        elif not stable.all():
            stage.stable_for_good = int(since[np.flatnonzero(~stable)[-1] + 1])
        elif stage.stable_for_good is None:
            stage.stable_for_good = int(since[0])


def _describe(before: Instance | None, after: Instance) -> tuple[str, float | None]:
    """What changed, and the paper's bound if it has one for that."""
    if before is None:
        return "start", bounds.static(after.means)
    came, left = set(after.nodes) - set(before.nodes), set(before.nodes) - set(after.nodes)
    if len(came) == 1 and not left:
        return "arrival", bounds.after_arrival(before.means, after.means[after.nodes.index(*came)])
    if len(left) == 1 and not came:
        return "departure", bounds.after_departure(before.means)
    return "several nodes" if came or left else "channels", None
