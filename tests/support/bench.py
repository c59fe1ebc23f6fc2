"""A virtual bench started by hand, with a spare radio that measures what is on the air."""

import ctypes.util
import importlib.util
import json
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from channel_emulator.iq.usrp.host import usrp_at
from sdr_node.drivers.device import UHD, Device
from sdr_node.logs.file import LogReader
from sdr_node.phy.band import Plan
from sdr_node.phy.settings import Band

from tests.support.processes import COMMAND, free_port, read_until

MEANS = [[0.9, 0.5, 0.3, 0.1], [0.5, 0.9, 0.3, 0.1], [0.1, 0.3, 0.9, 0.5]]
#: Bands that are cheap to play. Each buffer costs, and in virtual time no host is ever late.
QUICK = {"turnaround_s": 0.019, "block_samples": 6144}
QUICK_TRAINS = {"block_samples": 16384}
#: With --verbose, a role says this when it has opened its radio.
READY = "Ready("
#: Enough for a node that is ready to lock.
COUNTDOWN_S = 2

_HAS_IIO = bool(importlib.util.find_spec("adi") and ctypes.util.find_library("iio"))
_HAS_GNURADIO = bool(importlib.util.find_spec("gnuradio"))
#: The virtual USRP, and the stand-ins for Soapy and USB, are built for the system's libraries.
IN_CONDA = Path(sys.base_prefix, "conda-meta").is_dir()
_HAS_SYSTEM_GNURADIO = _HAS_GNURADIO and not IN_CONDA
needs_iio = pytest.mark.skipif(not _HAS_IIO, reason="needs libiio and pyadi-iio")
needs_gnuradio = pytest.mark.skipif(not (_HAS_GNURADIO and _HAS_IIO), reason="needs GNU Radio")
needs_soapy = pytest.mark.skipif(not _HAS_SYSTEM_GNURADIO, reason="needs the system's GNU Radio")
needs_uhd = pytest.mark.skipif(
    not (_HAS_SYSTEM_GNURADIO and any(Path("/usr/lib").glob("*/uhd/modules/*"))),
    reason="needs the system's GNU Radio and uhd-soapysdr",
)
IIO_DRIVERS = [
    pytest.param("pluto", marks=needs_iio),
    pytest.param("gnuradio", marks=needs_gnuradio),
]


def toml(values):
    return "".join(f"{key} = {_inline(value)}\n" for key, value in values.items())


def _inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(toml(value).splitlines()) + "}"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)


def write_inventory(path, radios, more="", band=""):
    """The last of `radios` is the responder."""
    nodes = "".join(f"[[nodes]]\n{toml(radio)}" for radio in radios[:-1])
    path.write_text(
        f"{more}\n[band]\nfrequency_hz = 915e6\n{band}\n[responder]\n{toml(radios[-1])}{nodes}"
    )
    return path


def tables_of(groups, radios):
    """An inventory's tables, for each group of roles and the keys of its radio."""
    of = {who: radio for group, radio in zip(groups, radios, strict=True) for who in group}
    nodes = [
        of[node] | ({"receiver": of[f"rx{node}"]} if f"rx{node}" in of else {})
        for node in sorted(who for who in of if isinstance(who, int))
    ]
    return {"nodes": nodes} | {who: of[who] for who in ("responder", "outsiders") if who in of}


def events(run_dir, node):
    logs = sorted(run_dir.glob(f"nodes/node-{node:03}-*.log"))
    return [event for log in logs for event in LogReader(log).index()[1]]


class Bench:
    """`radios` has the number of each role's radio, the responder's last. `prefix` starts commands.

    `keys` are the scenario's, `air` is its [air] table, and `device` goes into every radio's table.
    """

    def __init__(
        self,
        folder,
        start,
        driver="pluto",
        air="",
        timeout_s=200,
        band="",
        radios=None,
        prefix=(),
        device=None,
        **keys,
    ):
        keys = {"channels": 2, "nodes": 1, "slots": 100_000, "policy": "d-csm-mab"} | keys
        nodes, self._channels = keys["nodes"], keys["channels"]
        self.out, self._start, self._command = folder / "run", start, [*prefix, *COMMAND]
        *numbers, last = radios or range(nodes + 1)
        places = [f"ip:127.0.0.1:{free_port()}" for _ in range(nodes + 2)]
        if driver == UHD:
            places = [usrp_at(folder / f"usrp-{n}").address for n in range(nodes + 2)]
        #: Of the nodes, the spare radio and the responder.
        self.addresses = [places[number] for number in (*numbers, nodes + 1, last)]
        self._devices = [
            {"driver": driver, "address": each} | (device or {}) for each in self.addresses
        ]
        self._tables = f"thin = true\ntimeout_s = {timeout_s}", band or toml(QUICK)
        self.inventory = write_inventory(folder / "lab.toml", self._devices, *self._tables)
        self.scenario, with_spare = folder / "scenario.toml", folder / "air.toml"
        self.scenario.write_text(toml(keys))
        keys = {"channels": self._channels, "nodes": nodes + 1, "slots": 9, "policy": "d-csm-mab"}
        spare_later = f"[[presence]]\nnode = {nodes}\njoin = 1\n"
        with_spare.write_text(f"{toml(keys)}{spare_later}[air]\nreal_time = false\n{air}")
        self.air = self.start("air", with_spare, "--inventory", self.inventory)
        assert any("responder is at" in line for line in self.air.stderr)

    def amend(self, who, **keys):
        """Change what the inventory says of one radio, or with `who` None of all."""
        for device in self._devices if who is None else [self._devices[who]]:
            device |= keys
        write_inventory(self.inventory, self._devices, *self._tables)

    def start(self, *arguments):
        return self._start(*arguments, command=self._command)

    def finish(self, *arguments):
        """The exit status of a command, and all that it printed."""
        process = self.start(*arguments)
        text = "".join(process.communicate())
        return process.returncode, text

    def check(self, command, *more):
        """What `doctor` or `selftest` finds of radio 0, by the name of each check."""
        flags = ["--inventory", self.inventory, "--role", 0, "--channels", self._channels]
        output, errors = self.start(command, *flags, "--json", *more).communicate()
        assert output, errors
        return {check["name"]: check for check in json.loads(output).popitem()[1]}

    def node(self, node=0, *more):
        return self._once_ready("node", "--node", node, *more)

    def radio(self, node=0):
        return self._once_ready("radio", "--node", node)

    def responder(self):
        return self._role("responder", "--countdown", COUNTDOWN_S)

    def spare(self, frequency_hz=915e6):
        from sdr_node.mac.streams import open_stream

        plan = Plan(Band(frequency_hz), self._channels)
        return closing(open_stream(Device(address=self.addresses[-2]), plan, transmit=False))

    def heard_db(self, blocks=8):
        """The strongest thing that the spare radio hears, in dB over its noise in 1 kHz."""
        with self.spare() as stream:
            return peak_db(np.concatenate([stream.read().samples for _ in range(blocks)]))

    def _once_ready(self, *arguments):
        """Start a role, and wait until it has failed, or virtual time waits for it."""
        read_until(process := self._role(*arguments, "--verbose"), READY)
        return process

    def _role(self, command, *more):
        common = ["--inventory", self.inventory, "--out", self.out, "--transmit"]
        return self.start(command, self.scenario, *common, *more)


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
