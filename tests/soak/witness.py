"""A policy that notes, on another disk, when it played which slot. The logs are held to that."""

import os
import sys
import time

from sdr_node.policies.baselines import SelfishUcb

_EVERY_S = 0.05


class Witness(SelfishUcb):
    _note_at = 0.0

    def observe(self, seen):
        super().observe(seen)
        name, now = sys.argv[-1], time.monotonic()
        if name.startswith("node ") and seen.slots and now >= Witness._note_at:
            Witness._note_at = now + _EVERY_S
            with open(f"{os.environ['WITNESS_FOLDER']}/{name}.{os.getpid()}", "a") as file:
                print(now, seen.slot, file=file)
