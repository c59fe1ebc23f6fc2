"""Play a user's policy as if it had a process to itself, so that sharing one changes nothing."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from sdr_node.policies.base import Policy
from sdr_node.policy_loader.generators import GlobalGenerators, turn
from sdr_node.policy_loader.importing import OwnModules, UserCode
from sdr_node.slots import Action, Observation

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Compartment:
    """An import of a user's modules, and a state of the global generators."""

    def __init__(self, code: UserCode, seed: str) -> None:
        self._modules, self._generators = OwnModules(code), GlobalGenerators(seed)

    def run(
        self,
        function: Callable[Arguments, Result],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Result:
        with turn:
            self._generators.put_in_place()
            self._modules.show()
            try:
                return function(*arguments, **keywords)
            finally:
                self._modules.hide()

    def stir_in(self, seed: str) -> None:
        self.run(self._generators.stir_in, seed)


class IsolatedPolicy(Policy):
    def __init__(self, policy: Policy, compartment: Compartment) -> None:
        self._policy, self._run = policy, compartment.run
        self.decision_slots = policy.decision_slots

    def act(self, slot: int) -> Action:
        return self._run(self._policy.act, slot)

    def observe(self, observation: Observation) -> None:
        self._run(self._policy.observe, observation)
