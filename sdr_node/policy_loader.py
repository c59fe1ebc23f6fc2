"""Find a policy by its name or import path, and start it."""

import importlib
import inspect
import random
import sys
from typing import Any

import msgspec

from sdr_node.errors import InputError, RunError, suggest
from sdr_node.policies.base import Policy
from sdr_node.policies.options import checked_decision_slots

BUILT_IN = {
    "csm-mab": "sdr_node.policies.csm_mab:CsmMab",
    "d-csm-mab": "sdr_node.policies.d_csm_mab:DynamicCsmMab",
    "csm-plus": "sdr_node.policies.csm_plus:CsmPlus",
    "ducb4": "sdr_node.policies.ducb4:Ducb4",
    "ducb4-long": "sdr_node.policies.ducb4:Ducb4Long",
    "selfish-ucb": "sdr_node.policies.baselines:SelfishUcb",
    "cfl": "sdr_node.policies.baselines:CflAlone",
    "oracle": "sdr_node.policies.baselines:Oracle",
    "sounding": "sdr_node.policies.sounding:Sounding",
}


class PolicySpec(msgspec.Struct, frozen=True):
    """`name` is a built-in name or `module:Class`; `folder` is where that module may be found."""

    name: str
    options: dict[str, Any] = {}
    folder: str | None = None

    def load(self) -> type[Policy]:
        path = BUILT_IN.get(self.name, self.name)
        module_name, _, class_name = path.rpartition(":" if ":" in path else ".")
        if not module_name:
            raise InputError(
                f"unknown policy '{self.name}'; {suggest(self.name, BUILT_IN)} "
                "(name one of your own as 'module:Class')"
            )
        if self.folder and self.folder not in sys.path:
            sys.path.append(self.folder)
            importlib.invalidate_caches()
        try:
            module = importlib.import_module(module_name)
        except Exception as error:
            raise InputError(
                f"cannot import '{module_name}' ({type(error).__name__}: {error}); "
                "put the module beside the scenario or install it"
            ) from None
        found = getattr(module, class_name, None)
        if not (isinstance(found, type) and issubclass(found, Policy)):
            raise InputError(f"'{module_name}' has no subclass of sdr_node.Policy '{class_name}'")
        return found

    def check(self, channels: int) -> Policy:
        """Load the policy and try its options, so that a mistake shows before anything starts."""
        kind = self.load()
        parameters = list(inspect.signature(kind.__init__).parameters.values())[3:]
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            known = [parameter.name for parameter in parameters]
            for option in self.options.keys() - known:
                raise InputError(f"{self.name} has no option '{option}'; {suggest(option, known)}")
        try:
            policy = kind(channels, random.Random(0), **self.options)
            checked_decision_slots(policy.decision_slots)
            return policy
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name} cannot start: {error}") from None

    def start(self, channels: int, seed: int, slot: int) -> Policy:
        """A fresh policy for a stay that begins at `slot`. Each stay draws its own numbers."""
        kind = self.load()
        if slot > 0 and not kind.joins_late:
            raise RunError(
                f"{self.name} cannot join a running network (it is at slot {slot}); "
                "use a dynamic policy such as d-csm-mab"
            )
        return kind(channels, random.Random(f"{seed}/{slot}"), **self.options)
