"""A policy in files, as a user writes one."""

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
