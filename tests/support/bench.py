"""A virtual bench started by hand, with a spare radio that measures what is on the air."""

import ctypes.util
import importlib.util
import json
import socket

import numpy as np
import pytest

from sdr_node.log import LogReader

from tests.support.processes import free_port, wait_for

MEANS = [[0.9, 0.5, 0.3, 0.1], [0.5, 0.9, 0.3, 0.1], [0.1, 0.3, 0.9, 0.5]]

_HAS_IIO = bool(importlib.util.find_spec("adi") and ctypes.util.find_library("iio"))
needs_iio = pytest.mark.skipif(not _HAS_IIO, reason="needs libiio and pyadi-iio")
needs_gnuradio = pytest.mark.skipif(
    not (importlib.util.find_spec("gnuradio") and _HAS_IIO),
    reason="needs GNU Radio",
)
IIO_DRIVERS = [
    pytest.param("pluto", marks=needs_iio),
    pytest.param("gnuradio", marks=needs_gnuradio),
]


def toml(values):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())


def write_inventory(path, radios, more="", frequency_hz=915e6):
    """The last of `radios` is the responder."""
    nodes = "".join(f"[[nodes]]\n{toml(radio)}" for radio in radios[:-1])
    path.write_text(
        f"{more}\n[band]\nfrequency_hz = {frequency_hz}\n[responder]\n{toml(radios[-1])}{nodes}"
    )
    return path


def events(run_dir, node):
    logs = sorted(run_dir.glob(f"nodes/node-{node:03}-*.log"))
    return [event for log in logs for event in LogReader(log).index()[1]]


class Bench:
    def __init__(self, folder, start, driver="pluto", nodes=1, slots=100_000, air="", timeout_s=30):
        self.out, self._start = folder / "run", start
        self._ports = [free_port() for _ in range(nodes + 2)]
        self.addresses = [f"ip:127.0.0.1:{port}" for port in self._ports]
        radios = [{"driver": driver, "address": address} for address in self.addresses]
        self.inventory = write_inventory(folder / "lab.toml", radios, f"timeout_s = {timeout_s}")
        self.scenario, with_spare = folder / "scenario.toml", folder / "air.toml"
        keys = {"channels": 2, "nodes": nodes, "slots": slots, "policy": "d-csm-mab"}
        self.scenario.write_text(f"{toml(keys)}[air]\nreal_time = false")
        keys |= {"nodes": nodes + 1, "channels": 2, "policy": "d-csm-mab"}
        spare_later = f"[[presence]]\nnode = {nodes}\njoin = 1\n"
        with_spare.write_text(f"{toml(keys)}{spare_later}[air]\nreal_time = false\n{air}")
        self.air = start("air", with_spare, "--inventory", self.inventory)
        wait_for(self._listening)

    def node(self, node=0, *more):
        process = self._radio("node", "--node", node, *more)
        assert "listening" in process.stderr.readline()  # so it is up before a responder is
        return process

    def responder(self):
        return self._radio("responder", "--countdown", 6)

    def heard_db(self, blocks=8):
        """The strongest thing that the spare radio hears, in dB over its noise in 1 kHz."""
        from sdr_node.drivers.device import Device
        from sdr_node.phy.band import Plan
        from sdr_node.phy.settings import Band
        from sdr_node.radios.streams import open_stream

        plan = Plan(Band(915e6), 2)
        stream = open_stream(Device(address=self.addresses[-2]), plan, transmit=False)
        samples = np.concatenate([stream.read().samples for _ in range(blocks)])
        stream.close()
        return peak_db(samples)

    def _radio(self, command, *more):
        common = ["--inventory", self.inventory, "--out", self.out, "--transmit"]
        return self._start(command, self.scenario, *common, *more)

    def _listening(self):
        assert self.air.poll() is None, self.air.stderr.read()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._ports[-1])) == 0


def peak_db(samples):
    rows = (samples - samples.mean()).reshape(-1, 1024) * np.hanning(1024)
    power = (np.abs(np.fft.fft(rows)) ** 2).mean(axis=0)
    return 10 * np.log10(power.max() / np.median(power))


#: Noise alone stays under this in `peak_db`, and a carrier at the default gain is well over it.
SILENT_DB = 5


def slips(*slots):
    """Node 0, node 1 and the responder each lose a buffer and send one late, near these slots."""
    faults = [(who, kind) for who in (0, 1, "responder") for kind in ("drop", "stall")]
    return [
        {"radio": who, "kind": kind, "at_s": 2.1 + 0.04 * slot, "since": "responder"}
        for (who, kind), slot in zip(faults, slots, strict=True)
    ]
