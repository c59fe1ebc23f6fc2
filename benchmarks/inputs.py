"""Time and peak memory for inputs ten times as long: link traces, and recordings for `sense`.

Usage: inputs.py TRACES, a folder with tutornet.k7.gz. Run it on a machine that is otherwise idle.
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.io import wavfile

SCENARIO = """\
channels = 8
nodes = 16
slots = 200_000
policy = "{policy}"
trace = {{ file = "{file}", reach = 0.1 }}
"""
LOAD = "import sys; from csm_lab.inputs.scenario import load_scenario; load_scenario(sys.argv[1])"
# A child starts as large as its parent, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def cost(*arguments):
    began = time.monotonic()
    peak_mb = subprocess.check_output([sys.executable, "-c", MEASURE, sys.executable, *arguments])
    return np.array([time.monotonic() - began, float(peak_mb)])


def compare(what, short, long):
    seconds, memory = long / short
    print(
        f"{what}: {short[0]:.1f} s and {short[1]:.0f} MB; ten times as long takes "
        f"{seconds:.1f}x the time and {memory:.2f}x the memory",
        flush=True,
    )


def traces(tutornet):
    head, columns, rows = gzip.decompress(tutornet.read_bytes()).split(b"\n", 2)
    costs = []
    for years in 1, 10:
        later = (rows.replace(b"2016-", b"%d-" % (2016 + year)) for year in range(years))
        Path("long.k7.gz").write_bytes(
            gzip.compress(b"\n".join([head, columns, b"".join(later)]), 1)
        )
        Path("a.toml").write_text(SCENARIO.format(policy="oracle", file="long.k7.gz"))
        costs.append(cost("-c", LOAD, "a.toml"))
    compare("loading Tutornet", *costs)
    for engine, policy in ("local", "selfish-ucb"), ("zmq", "csm-plus"):
        Path("a.toml").write_text(SCENARIO.format(policy=policy, file=tutornet))
        seconds, _ = cost("-m", "csm_lab", "run", "a.toml", "--engine", engine, "--out", policy)
        print(f"8 x 16 of Tutornet, {policy} on {engine}, with the summary: {seconds:.0f} s")


def recordings():
    levels = np.where(np.arange(4_000_000) % 2000 < 1000, 300, 5)[:, None]
    samples = (np.random.default_rng(0).normal(size=(len(levels), 2)) * levels).astype("<i2")
    packed = gzip.compress(samples.tobytes(), 1)
    writers = {
        "a.cs16": lambda path, times: np.tile(samples, (times, 1)).tofile(path),
        "a.cs16.gz": lambda path, times: Path(path).write_bytes(packed * times),
        "a.wav": lambda path, times: wavfile.write(path, 10**6, np.tile(samples, (times, 1))),
    }
    for name, write in writers.items():
        costs = []
        for times in 1, 10:
            write(name, times)
            costs.append(cost("-m", "csm_lab", "sense", name, "--rate", "1e6", "--json"))
        compare(f"sense on 4,000,000 samples in {name}", *costs)


if __name__ == "__main__":
    tutornet = Path(sys.argv[1], "tutornet.k7.gz").absolute()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        traces(tutornet)
        recordings()
