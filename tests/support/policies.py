"""Policies that learn nothing, for scenarios to name."""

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


SITTER = """\
from sdr_node import Action, Policy

class Mine(Policy):
    def act(self, slot):
        import helper
        {misdeed}
        return Action("d", helper.CHANNEL, 10)

    def observe(self, observation):
        pass
"""


def write_sitter(folder, channel, misdeed="", policy="mine:Mine", timeout_s=200):
    """A scenario whose throughput is `channel`, which its policy takes from a module beside it."""
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(SITTER.format(misdeed=misdeed))
    (folder / "helper.py").write_text(f"CHANNEL = {channel}\n")
    keys = f'channels = 2\nnodes = 1\nslots = 50\nmeans = [[0, 1]]\npolicy = "{policy}"\n'
    (folder / "s.toml").write_text(f"{keys}[clock]\ntimeout_s = {timeout_s}\n")
    return folder / "s.toml"
