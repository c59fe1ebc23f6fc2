"""A policy whose host is as slow as the environment says."""

import os
import time

from tests.support.policies import HopInTrains


class Dawdles(HopInTrains):
    def act(self, slot):
        time.sleep(float(os.environ["DAWDLE_S"]))
        return super().act(slot)
