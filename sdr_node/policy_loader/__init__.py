"""Find a policy by its name or import path, and start it."""

import copy
import importlib
import inspect
import random
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeGuard

import msgspec

from sdr_node.errors import InputError, RunError, suggest
from sdr_node.policies.base import Policy
from sdr_node.policies.options import checked_decision_slots
from sdr_node.policy_loader.built_in import BUILT_IN as BUILT_IN
from sdr_node.policy_loader.built_in import built_in_name
from sdr_node.policy_loader.classes import unpickle_class, words_in
from sdr_node.policy_loader.failures import describe
from sdr_node.policy_loader.importing import user_modules
from sdr_node.policy_loader.sources import Sources, digest_of, find_sources


def stay_rng(seed: int, slot: int) -> random.Random:
    """The generator of a node with its own `seed`, for a stay that begins at `slot`."""
    return random.Random(f"{seed}/{slot}")


def _is_policy(found: object) -> TypeGuard[type[Policy]]:
    return isinstance(found, type) and issubclass(found, Policy)


class PolicySpec(msgspec.Struct, frozen=True):
    """`name` is a built-in name or `module:Class`; `folder` is where that module may be found."""

    name: str
    options: dict[str, Any] = {}
    folder: str | None = None
    #: Of a user's source files. Code with any other is refused.
    digest: str | None = None
    #: The class itself, if it is in no module that another process could import.
    pickled: bytes | None = None

    def sources(self) -> Sources:
        if not self.folder:
            return {}
        modules = words_in(self.pickled) - {"__main__"} if self.pickled else self._path[:1]
        return find_sources(Path(self.folder), modules, user_modules.search_path)

    def moved_to(self, folder: str) -> "PolicySpec":
        """The same, with a user's code read from a copy there.

        A copy that holds several folders' policies has each under its digest.
        """
        if self.digest and (own := Path(folder, self.digest)).is_dir():
            folder = str(own)
        return msgspec.structs.replace(self, folder=folder) if self.folder else self

    def is_unchanged(self) -> bool:
        return self.digest in (None, digest_of(self.sources()))

    def load(self) -> type[Policy]:
        module_name, _, class_name = self._path
        if not module_name:
            raise InputError(
                f"unknown policy '{self.name}'; {suggest(self.name, BUILT_IN)} "
                "(name one of your own as 'module:Class')"
            )
        with user_modules.lock:
            if self.folder:
                sources = self.sources()
                if self.digest not in (None, digest_of(sources)):
                    raise InputError(
                        f"{self.name} in {self.folder} is not the code that the run began with; "
                        "put that back, or start afresh"
                    )
                user_modules.use(Path(self.folder), sources)
            found = self._import(module_name, class_name)
        if not _is_policy(found):
            members = inspect.getmembers(sys.modules.get(module_name), _is_policy)
            others = [name for name, kind in members if not inspect.isabstract(kind)]
            hint = f"; {suggest(class_name, others)}" if others else ""
            raise InputError(
                f"'{module_name}' has no subclass of sdr_node.Policy '{class_name}'{hint}"
            )
        return found

    def built_in(self) -> str | None:
        """The short name of the class that plays, if that is one of ours. It may load the code."""
        return self.name if self.name in BUILT_IN else built_in_name(self.load())

    def known_options(self) -> list[str] | None:
        """None if it takes any."""
        parameters = inspect.signature(self.load().__init__).parameters.values()
        if any(each.kind is each.VAR_KEYWORD for each in parameters):
            return None
        return [
            each.name
            for place, each in enumerate(parameters)
            if each.kind is each.KEYWORD_ONLY
            or (each.kind is each.POSITIONAL_OR_KEYWORD and place >= 3)  # self, channels, rng
        ]

    def check(self, channels: int) -> Policy:
        """Load the policy and try its options, so that a mistake shows before anything starts."""
        if (known := self.known_options()) is not None:
            for option in self.options.keys() - known:
                raise InputError(f"{self.name} has no option '{option}'; {suggest(option, known)}")
        kind = self.load()
        try:
            policy = kind(channels, random.Random(0), **copy.deepcopy(self.options))
            checked_decision_slots(policy.decision_slots)
            return policy
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name} cannot start: {error}") from None
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise InputError(f"{self.name} cannot start: it {describe(error)}") from None

    def starter(self, channels: int, seed: int) -> Callable[[int], Policy]:
        """Loads the code now, so that an edit during the run changes nothing.

        The result makes a fresh policy, with its own draws, for a stay that begins at a slot.
        """
        kind = self.load()

        def start(slot: int) -> Policy:
            if slot > 0 and not kind.joins_late:
                raise RunError(
                    f"{self.name} cannot join a running network (it is at slot {slot}); "
                    "use a dynamic policy such as d-csm-mab"
                )
            return kind(channels, stay_rng(seed, slot), **copy.deepcopy(self.options))

        return start

    @property
    def _path(self) -> tuple[str, str, str]:
        path = BUILT_IN.get(self.name, self.name)
        return path.rpartition(":" if ":" in path else ".")

    def _import(self, module_name: str, class_name: str) -> object:
        try:
            if self.pickled:
                return unpickle_class(self.pickled)
            return getattr(importlib.import_module(module_name), class_name, None)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            missing = error.name if isinstance(error, ModuleNotFoundError) else None
            if missing and f"{module_name}.".startswith(f"{missing}."):
                raise InputError(
                    f"cannot import '{module_name}'; "
                    "put the module beside the scenario or install it"
                ) from None
            remedy = f"; put {missing} beside it, or install that" if missing else ""
            raise InputError(
                f"cannot import '{module_name}': it {describe(error)}{remedy}"
            ) from None
