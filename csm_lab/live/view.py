"""The live view: a table on a terminal, and plain lines now and then elsewhere."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator

from rich import box
from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from csm_lab.analysis.missed import missed_advice
from csm_lab.engines.job import Watcher
from csm_lab.inputs.scenario import Scenario
from csm_lab.live.progress import Pace, console
from csm_lab.live.tail import NodeView
from csm_lab.live.text import number, printable, warn
from sdr_node.slots import Status

_REFRESH_S = 0.5
_PLAIN_LINE_S = 5.0

Poll = Callable[[], list[NodeView]]


@contextlib.contextmanager
def watching(scenario: Scenario, poll: Poll) -> Iterator[Watcher]:
    """`poll` is called from another thread."""
    errors, pace, done = (
        console(stderr=True),
        Pace(scenario.world.slots, "slots"),
        threading.Event(),
    )
    live = Live(console=errors, transient=True, auto_refresh=False) if errors.is_terminal else None

    def show() -> None:
        while not done.wait(_REFRESH_S if live else _PLAIN_LINE_S):
            with contextlib.suppress(OSError):  # such as a folder that is being moved
                views = poll()
                pace.reach(max([pace.done, *(view.slot for view in views)]), time.monotonic())
                if live:
                    live.update(picture(scenario, views, pace, errors.height), refresh=True)
                else:
                    lines = [plain_line(scenario, view) for view in views]
                    warn("\n".join([pace.text(), *lines, *advice(views)]))

    thread = threading.Thread(target=show, daemon=True)
    with live or contextlib.nullcontext():
        thread.start()
        try:
            yield Watcher(
                lambda slot: pace.reach(slot, time.monotonic()),
                (lambda text: errors.print(printable(text))) if live else warn,
            )
        finally:
            done.set()
            thread.join()
    if not live:
        warn(pace.text())


def picture(scenario: Scenario, views: list[NodeView], pace: Pace, height: int) -> Group:
    table = Table(box=box.SIMPLE_HEAD)
    for title in "node", "state", "channel", "ACK rate", "last swap", "late or lost":
        table.add_column(title, justify="left" if title in ("node", "state") else "right")
    # If not all fit, those in trouble come first.
    room = max(1, height - 10)
    for view in sorted(views, key=lambda view: len(views) > room and view.state == "on air")[:room]:
        style = None if view.state in ("on air", "finished") else "yellow"
        table.add_row(*map(printable, _cells(scenario, view)), style=style)
    holders: list[list[str]] = [[] for _ in range(scenario.world.channels)]
    for view in views:
        if view.state == "on air" and 0 <= view.channel < len(holders):
            holders[view.channel].append(str(view.node))
    occupancy = " ".join(f"[{'+'.join(nodes) or '.'}]" for nodes in holders[:64])
    bar = ProgressBar(pace.total, pace.done, width=40)
    warnings = [Text(line, style="yellow") for line in advice(views)]
    return Group(bar, "", pace.text(), *warnings, f"who holds each channel: {occupancy}", table)


def advice(views: list[NodeView]) -> list[str]:
    """A line if many slots are being missed."""
    counts = sum((Counter(view.causes) for view in views), Counter[Status]())
    slots, on_radios = sum(view.slots for view in views), any(view.on_radio for view in views)
    line = missed_advice(counts, slots, on_radios, any(view.clipped for view in views))
    return [line] if line else []


def plain_line(scenario: Scenario, view: NodeView) -> str:
    return "  node {}: {}, channel {}, ACK rate {}, last swap {}, {} late or lost".format(
        *_cells(scenario, view)
    )


def _cells(scenario: Scenario, view: NodeView) -> list[str]:
    name = scenario.names[view.node] if view.node < len(scenario.names) else ""
    return [
        f"{view.node} {name}".strip(),
        view.state,
        number(view.channel if view.channel >= 0 else None, "d"),
        number(view.ack_rate, ".2f"),
        number(view.last_move, ","),
        f"{view.missed:,}",
    ]
