"""The paper's 10 x 7 and other benches on virtual SDRs: air time, missed slots, speed and memory.

Usage: virtual_bench.py [CASE ...]. Run it on a machine that is otherwise idle.
"""

import contextlib
import csv
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil
import tomlkit

import csm_lab

PAPER = {"channels": 10, "nodes": 7}
TRAINS = PAPER | {"policy": "oracle", "policy_options": {"decision_slots": 32}, "slots": 20_000}
LEARNING = PAPER | {"policy": "csm-plus", "slots": 5000}
FIELD = PAPER | {"policy": "csm-field-v2", "slots": 20_000}
LIVE, FAULTS = {"radios": 2, "real_time": True}, {"drop_rate": 0.002, "stall_rate": 0.002}
PAUSES = {"pause_s": 0.03, "pause_every_s": 2}
TWO_WAY = [[0, "rx1", "responder"], [1, "rx0"]]
#: Five links in two cells, and four in a row of which the first is hidden from the second.
CELLS = [[int((one < 3) == (other < 3)) for other in range(5)] for one in range(5)]
ROW = [[int(abs(one - other) <= 1) for other in range(4)] for one in range(4)]
HIDDEN = [
    [int(hears and one + other != 1) for other, hears in enumerate(ROW[one])] for one in range(4)
]
NETWORKS = {
    "cells": {"nodes": 5, "network": {"hears": CELLS}},
    "hidden": {"nodes": 4, "network": {"hears": HIDDEN, "harms": ROW}},
}
REUSING = {"channels": 3, "policy": "csm-field-v2", "slots": 1200}
USRPS = {
    "radio": "gnuradio-uhd",
    "channels": 4,
    "nodes": 3,
    "slots": 2500,
    "policy": "d-csm-mab",
    "means": [[0.9, 0.5, 0.3, 0.1], [0.5, 0.9, 0.3, 0.1], [0.1, 0.3, 0.9, 0.5]],
    "band": {"sample_rate_hz": 4e6, "slot_s": 0.01},
    "air": {"leak_db": -20},
}


def thrice(keys):
    return [keys | {"seed": seed} for seed in range(3)]


CASES = {
    "two": thrice(TRAINS | {"air": LIVE}),
    "one": thrice(TRAINS | {"air": LIVE | {"radios": 1}}),
    "two-way": thrice(TRAINS | {"channels": 4, "nodes": 2, "air": LIVE | {"radios": TWO_WAY}}),
    "pauses": thrice(TRAINS | {"air": LIVE | PAUSES}),
    "printed": [PAPER | {"policy": "d-csm-mab", "slots": 6000, "air": LIVE}],
    "virtual": [TRAINS | {"slots": slots, "air": {"radios": 2}} for slots in (4000, 40_000)],
    "faults": thrice(TRAINS | {"air": {"radios": 2} | FAULTS}),
    "learning": thrice(LEARNING | {"air": {"radios": 2} | FAULTS}),
    "wide": [TRAINS | {"channels": 25, "nodes": 25, "slots": 2000, "air": {"radios": 2}}],
    "four": [
        TRAINS
        | {
            "nodes": 8,
            "slots": 2000,
            "air": {"radios": [[0, 1], [2, 3], [4, 5], [6, 7, "responder"]]},
        }
    ],
    "usrp": [USRPS],
    "field": [FIELD | {"air": {"radios": 2}}, FIELD | {"engine": "local"}],
}


@contextlib.contextmanager
def peak_memory():
    """The most that any process of each kind held, in MB."""
    peaks, done = {}, threading.Event()

    def watch():
        while not done.wait(1):
            with contextlib.suppress(psutil.Error, IndexError):
                for child in psutil.Process().children(recursive=True):
                    words = child.cmdline()
                    kind = "sweep" if "sweep" in words else re.split("[ -]", words[-1])[0]
                    peaks[kind] = max(peaks.get(kind, 0), round(child.memory_info().rss / 1e6))

    threading.Thread(target=watch, daemon=True).start()
    yield peaks
    done.set()


def measure(radio=None, engine="iq", **keys):
    with tempfile.TemporaryDirectory() as folder, peak_memory() as peaks:
        began = time.monotonic()
        summary = csm_lab.run(keys, folder, engine=engine, radio=radio).summary
        rate = keys["slots"] / (time.monotonic() - began)
    names = "missed_share", "throughput", "final_value", "stable_share", "shared_share"
    figures = ", ".join(f"{name} {summary[name]:.4f}" for name in names)
    slot_ms = 1e3 * (summary["air_s"] or 0) / keys["slots"]
    return f"{slot_ms:.2f} ms a slot, {figures}; {rate:.0f} slots/s with start-up; MB: {peaks}"


def against_the_emulator(keys, seeds=24):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "network.toml").write_text(tomlkit.dumps(keys))
        sweep = ["sweep", "network.toml", "--engine", "iq", "--seeds", str(seeds), "--out", "sweep"]
        command = [sys.executable, "-m", "csm_lab", *sweep]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        with Path(folder, "sweep/gaps.csv").open() as file:
            return next(row for row in csv.DictReader(file) if row["metric"] == "throughput")


if __name__ == "__main__":
    for case in sys.argv[1:] or [*CASES, *NETWORKS]:
        if case in NETWORKS:
            print(f"{case}: {against_the_emulator(REUSING | NETWORKS[case])}", flush=True)
            continue
        for keys in CASES[case]:
            print(f"{case}: {measure(**keys)}", flush=True)
