"""Find a policy by its name or import path, and start it."""

import copy
import functools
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
from sdr_node.policies.ducb4 import as_of_revision
from sdr_node.policies.options import checked_decision_slots
from sdr_node.policy_loader.built_in import BUILT_IN as BUILT_IN
from sdr_node.policy_loader.built_in import (
    COLLISION_AWARE,
    COLLISIONS,
    INFORMED,
    PHRASES,
    REVISED,
    built_in_name,
)
from sdr_node.policy_loader.classes import unpickle_class, words_in
from sdr_node.policy_loader.data_files import DataFile, content_digest, files_used_by, texts_in
from sdr_node.policy_loader.failures import describe
from sdr_node.policy_loader.generators import keeping_generators
from sdr_node.policy_loader.importing import UserCode
from sdr_node.policy_loader.isolation import Compartment, IsolatedPolicy
from sdr_node.policy_loader.moved import home_of
from sdr_node.policy_loader.sources import Sources, digest_of, find_sources
from sdr_node.process.reports import logger

#: What `PolicySpec.revision` is in a new run.
REVISION = 2


Adapt = Callable[[type[Policy]], type[Policy]]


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
    #: The built-in policy that a user's is a subclass of. Readers of a run load no code to see.
    extends: str | None = None
    #: Of the rules by which it plays, so that a log replays by those that it was made under. From
    #: 1 on, a user's policy is isolated, and dUCB4 has long plays and a fixed bid step by default.
    #: From 2 on, dUCB4 has a short opening tour, and checks the bids that it hears.
    revision: int = 0
    #: As they were when the scenario was read.
    data: tuple[DataFile, ...] = ()
    #: What a user's policy is told, as keys of `PHRASES`.
    privileges: tuple[str, ...] = ()

    @property
    def family(self) -> str | None:
        """The built-in policy that it is, or extends."""
        return next((name for name in (self.name, self.extends) if name in BUILT_IN), None)

    @property
    def needs_collisions(self) -> bool:
        return self.name in COLLISION_AWARE or COLLISIONS in self.privileges

    def told(self) -> list[str]:
        """What it is told beyond what a radio knows, in short phrases. It runs no user's code."""
        keys = {*INFORMED.get(self.name, ()), *self.privileges}
        if self.needs_collisions:
            keys.add(COLLISIONS)
        return [phrase for key, phrase in PHRASES.items() if key in keys]

    def sources(self) -> Sources:
        if not self.folder or self.name in BUILT_IN:
            return {}
        modules = words_in(self.pickled) - {"__main__"} if self.pickled else self._path[:1]
        return find_sources(Path(self.folder), modules)

    def moved_to(self, folder: str) -> "PolicySpec":
        """The same, with a user's code read from a copy there.

        A copy that holds several folders' policies has each under its digest.
        """
        if self.digest and (own := Path(folder, self.digest)).is_dir():
            folder = str(own)
        return msgspec.structs.replace(self, folder=folder) if self.folder else self

    def is_unchanged(self) -> bool:
        return self.digest in (None, digest_of(self.sources()))

    def with_data(self, channels: int) -> "PolicySpec":
        """Call it after `check`, so that what a library reads on its first import is left out."""
        if self.name in BUILT_IN:
            return self
        files = _data_of(msgspec.json.encode(self), channels, Path.cwd()).items()
        data = (DataFile(str(path), content_digest(str(path)), read) for path, read in files)
        return msgspec.structs.replace(self, data=tuple(data))

    def warn_of_changed_data(self) -> None:
        for file in filter(DataFile.has_changed, self.data):
            _warn_of_change(self.name, file)

    def load(self) -> type[Policy]:
        """To look at. A node plays with a class of its own, from `starter`."""
        return self._model()[1]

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
        self.warn_of_changed_data()
        if (known := self.known_options()) is not None:
            for option in self.options.keys() - known:
                raise InputError(f"{self.name} has no option '{option}'; {suggest(option, known)}")
        return self._try(*self._model(), channels)

    def _try(self, compartment: Compartment | None, kind: type[Policy], channels: int) -> Policy:
        make = functools.partial(self._make, kind, channels, random.Random(0))
        try:
            with keeping_generators():
                policy = compartment.run(make) if compartment else make()
            checked_decision_slots(policy.decision_slots)
            return policy
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name} cannot start: {error}") from None
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise InputError(f"{self.name} cannot start: it {describe(error)}") from None

    def starter(
        self, channels: int, seed: int, adapt: Adapt | None = None
    ) -> Callable[[int], Policy]:
        """Loads the code now, so that an edit during the run changes nothing.

        The result makes a fresh policy, with its own draws, for a stay that begins at a slot. A
        user's has its own modules and global generators too; play it in `keeping_generators`.
        `adapt` makes a class that an earlier release played fit this one.
        """
        if self.name in BUILT_IN:
            return functools.partial(self.start, self.load(), channels, seed)
        if not adapt:
            self.check(channels)  # so that no node is the one in which a library is first imported
        code = self.code()
        ready = [self.load_apart(code, str(seed))]  # on a radio, there is no time for it in slot 0

        def start(slot: int) -> Policy:
            compartment, kind = ready.pop() if ready else self.load_apart(code, str(seed))
            # A seed that the file or the constructor sets would have all nodes draw alike.
            compartment.stir_in(f"{seed}/{slot}")
            policy = compartment.run(
                self.start, adapt(kind) if adapt else kind, channels, seed, slot
            )
            compartment.stir_in(f"{seed}/{slot}")
            return IsolatedPolicy(policy, compartment)

        return start

    def start(self, kind: type[Policy], channels: int, seed: int, slot: int) -> Policy:
        if slot > 0 and not kind.joins_late:
            raise RunError(
                f"{self.name} cannot join a running network (it is at slot {slot}); "
                "use a dynamic policy such as d-csm-mab"
            )
        return self._make(kind, channels, stay_rng(seed, slot))

    def code(self) -> UserCode:
        folder = None if self.name in BUILT_IN else self.folder
        return UserCode(folder, self._checked_sources(), self._path[0])

    def load_apart(self, code: UserCode, seed: str) -> tuple[Compartment, type[Policy]]:
        """A new import, whose class is to be used in its compartment alone."""
        compartment = Compartment(code, seed)
        with keeping_generators():
            return compartment, compartment.run(self._find_class)

    def _make(self, kind: type[Policy], channels: int, rng: random.Random) -> Policy:
        if self.revision == 1 and self.family in REVISED:
            kind = as_of_revision(kind, 1)
        return kind(channels, rng, **copy.deepcopy(self.options))

    def _model(self) -> tuple[Compartment | None, type[Policy]]:
        if self.name in BUILT_IN:
            return None, self._find_class()
        return _loaded(self.name, self.folder, self.pickled, digest_of(self._checked_sources()))

    def _checked_sources(self) -> Sources:
        if self.digest not in (None, digest_of(sources := self.sources())):
            raise InputError(
                f"{self.name} in {self.folder} is not the code that the run began with; "
                "put that back, or start afresh"
            )
        return sources

    def _find_class(self) -> type[Policy]:
        module_name, _, class_name = self._path
        if not module_name:
            raise InputError(
                f"unknown policy '{self.name}'; {suggest(self.name, BUILT_IN)} "
                "(name one of your own as 'module:Class')"
            )
        if not _is_policy(found := self._import(module_name, class_name)):
            members = inspect.getmembers(sys.modules.get(module_name), _is_policy)
            others = [name for name, kind in members if not inspect.isabstract(kind)]
            hint = f"; {suggest(class_name, others)}" if others else ""
            raise InputError(
                f"'{module_name}' has no subclass of sdr_node.Policy '{class_name}'{hint}"
            )
        return found

    @property
    def _path(self) -> tuple[str, str, str]:
        path = BUILT_IN.get(self.name, self.name)
        module, separator, name = path.rpartition(":" if ":" in path else ".")
        return home_of(module, name), separator, name

    def _import(self, module_name: str, class_name: str) -> object:
        try:
            if self.pickled and self.name not in BUILT_IN:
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


@functools.lru_cache(maxsize=32)
def _loaded(
    name: str, folder: str | None, pickled: bytes | None, digest: str
) -> tuple[Compartment, type[Policy]]:
    """A sweep looks at its policies for every run."""
    spec = PolicySpec(name, folder=folder, digest=digest, pickled=pickled)
    return spec.load_apart(spec.code(), "model")


@functools.lru_cache(maxsize=1024)
def _data_of(encoded: bytes, channels: int, cwd: Path) -> dict[Path, bool]:
    """From a new import, since a module may hold on to what it has read."""
    spec = msgspec.json.decode(encoded, type=PolicySpec)
    code, folders = spec.code(), {cwd, Path(spec.folder or cwd)}
    named = {folder / text for text in texts_in(spec.options) for folder in folders}
    used = files_used_by(lambda: spec._try(*spec.load_apart(code, "model"), channels), named)
    sources = {root / name for name, (root, _) in spec.sources().items()}
    return {path: read for path, read in used.items() if path not in sources}


@functools.cache
def _warn_of_change(name: str, file: DataFile) -> None:
    logger.warning(
        f"warning: {file.path} has changed since the run began, so {name} may not decide as it "
        "did; put the earlier file back"
    )
