"""Policies that learn nothing, for scenarios to name.

The module is in no package, since a run would read and copy all of that.
"""

import os
import time

from sdr_node import Action, Policy


class Tour(Policy):
    """Data on each channel in turn, and a slot of listening after each round."""

    def act(self, slot):
        channel = slot % (self.channels + 1)
        return Action("d", channel) if channel < self.channels else Action("-")

    def observe(self, observation):
        pass


class Hop(Tour):
    """Data, a signal or silence, on any channel."""

    def act(self, slot):
        return Action(self.rng.choice("dds-"), self.rng.randrange(self.channels))


class HopInTrains(Tour):
    def __init__(self, channels, rng, decision_slots=40):
        super().__init__(channels, rng)
        self.decision_slots = decision_slots

    def act(self, slot):
        assert slot % self.decision_slots == 0
        pattern = "".join(self.rng.choices("dds-", k=self.decision_slots))
        return Action(pattern, self.rng.choices(range(self.channels), k=len(pattern)), held=-1)


class BreaksATrain(HopInTrains):
    def act(self, slot):
        return Action("d", 0, self.decision_slots + (slot > 0))


class Dawdles(HopInTrains):
    """Its host is as slow as the environment says."""

    def act(self, slot):
        time.sleep(float(os.environ["DAWDLE_S"]))
        return super().act(slot)
