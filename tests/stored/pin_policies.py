"""Store runs whose policies name the release's modules: in a pickle, or as `module:Class`.

`pin.py` runs this as a notebook would, from no file, so that its classes are pickled.
"""

import math
import pkgutil
from pathlib import Path

import csm_lab
import sdr_node
from sdr_node.policy_loader import BUILT_IN

BUILT_IN_CLASSES = {name: pkgutil.resolve_name(path) for name, path in BUILT_IN.items()}
KEYS = {"channels": 4, "nodes": 3, "slots": 300, "seed": 3}


class Wanderer(sdr_node.Policy):
    #: So that the pickle names every class that a user may take from us.
    known = (*BUILT_IN_CLASSES.values(), *(getattr(sdr_node, name) for name in sdr_node.__all__))

    def act(self, slot):
        # For `sdr_node` beside `log`, cloudpickle also names the module `sdr_node.log`, if any.
        channel = self.rng.randrange(self.channels)
        return sdr_node.Action("d", channel, 1 + int(math.log(slot + 1)), channel)

    def observe(self, observation):
        pass


class Restless(BUILT_IN_CLASSES["selfish-ucb"]):
    def act(self, slot):
        if self.rng.random() < 0.2:
            self.rng.random()
        return super().act(slot)


class Agent(getattr(sdr_node, "AgentPolicy", object)):
    def choose(self, observation, slot):
        stays = observation[-1] > 0
        return observation[: self.channels].argmax() if stays else self.rng.randrange(self.channels)


def pin(name, policy):
    csm_lab.run(KEYS | {"policy": policy}, Path("policy-runs", name), engine="local")


named = BUILT_IN_CLASSES.get("csm-field", BUILT_IN_CLASSES["csm-plus"])
pin("named", f"{named.__module__}:{named.__name__}")
if hasattr(sdr_node.policy_loader, "classes"):
    pin("pickled", [Wanderer, Restless, Agent if issubclass(Agent, sdr_node.Policy) else Wanderer])
