"""What an operator does on a lab host, and how to see what came of it."""

import json
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import iio

from sdr_node.logs.file import LogReader
from sdr_node.slots import HEAD, record_bytes

CHANNELS = 2
SETTINGS = Path("/etc/csm-mab")
SCENARIO = SETTINGS / "scenario.toml"
INVENTORY = SETTINGS / "inventory.toml"
STATE = Path("/var/lib/csm-mab")
RUN = STATE / "drill"
_DROP_IN = Path("/run/systemd/system/csm-mab-.service.d/drill.conf")
_COMMAND = "/usr/local/bin/csm-mab"
_PATIENCE_S = 180
#: The receiver is node 1's.
_TABLES = "[[nodes]]", "[[nodes]]", "[responder]", "[nodes.receiver]", "[outsiders]"


class CheckError(Exception):
    """Something is not as docs/lab.md says."""


def expect(claim: str, holds: object) -> None:
    if not holds:
        raise CheckError(claim)
    print(f"  ok: {claim}")


def eventually(claim: str, holds: Callable[[], object]) -> None:
    until = time.monotonic() + _PATIENCE_S
    while not (held := holds()) and time.monotonic() < until:
        time.sleep(0.5)
    expect(claim, held)


def run(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise CheckError(f"{done.args} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def csm_mab(*arguments: object, user: str = "csm-mab") -> str:
    return run("runuser", "-u", user, "--", _COMMAND, *arguments)


def systemctl(verb: str, *units: str) -> None:
    """Units are named without their `csm-mab-`, here and below."""
    run("systemctl", *verb.split(), *(f"csm-mab-{unit}" for unit in units))


def show(unit: str, key: str) -> str:
    return run("systemctl", "show", "--value", "--property", key, f"csm-mab-{unit}").strip()


def are(state: str, *units: str) -> bool:
    return all(show(unit, "ActiveState") == state for unit in units)


def kill(unit: str) -> None:
    """Returns once systemd has dealt with the death, ExecStopPost included."""
    life = show(unit, "InvocationID")
    systemctl("kill --signal=KILL --kill-who=main", unit)
    eventually(
        f"{unit} is killed", lambda: show(unit, "InvocationID") != life or are("failed", unit)
    )


@contextmanager
def amended(setting: str) -> Iterator[None]:
    """Add a line to the [Service] of every unit, for a while."""
    _DROP_IN.parent.mkdir(exist_ok=True)
    _DROP_IN.write_text(f"[Service]\n{setting}\n")
    run("systemctl", "daemon-reload")
    try:
        yield
    finally:
        _DROP_IN.unlink()
        run("systemctl", "daemon-reload")


@contextmanager
def killed_and_held(unit: str) -> Iterator[None]:
    """Hold up systemd's restart, since a new process would itself silence the radio at first."""
    with amended(f"ExecStartPre=/bin/sh -c 'while test -e {_DROP_IN}; do sleep 0.2; done'"):
        kill(unit)
        eventually(f"systemd restarts {unit}", lambda: show(unit, "SubState") == "start-pre")
        yield


def configure(slots: int = 1_000_000, more: str = "", **flags: str) -> None:
    """Set up a run of two nodes whose every packet pays. `flags` are lines of units.env."""
    shutil.rmtree(RUN, ignore_errors=True)
    SCENARIO.write_text(
        f"channels = {CHANNELS}\nnodes = 2\nslots = {slots}\n"
        f'policy = "oracle"\nmeans = [[1, 0], [0, 1]]\n{more}'
    )
    lines = (f"{name}={value}\n" for name, value in {"RUN": RUN.name, **flags}.items())
    (SETTINGS / "units.env").write_text("".join(lines))


@contextmanager
def virtual_air(*radios: tuple[str, str], inventory: Path = INVENTORY) -> Iterator[None]:
    """Serve the (driver, address) of each of `_TABLES`, as far as given, and write their inventory.

    It runs in virtual time, so that a busy host misses no slots.
    """
    tables = (
        f'{title}\ndriver = "{driver}"\naddress = "{address}"\n'
        for title, (driver, address) in zip(_TABLES, radios, strict=False)
    )
    inventory.write_text(
        "timeout_s = 3600\nband = { frequency_hz = 915e6, turnaround_s = 0.018 }\n"
        + "".join(tables)
    )
    scenario = SETTINGS / "air.toml"
    scenario.write_text(f"channels = {CHANNELS}\nnodes = 2\nslots = 9\nair.real_time = false\n")
    air = [_COMMAND, "air", scenario, "--inventory", inventory]
    run("systemd-run", "--unit=air", "--collect", "--uid=csm-mab", *air)
    try:
        eventually("the air is up", lambda: all(_answers(address) for _, address in radios))
        yield
    finally:
        run("systemctl", "stop", "air")


def _answers(address: str) -> bool:
    try:
        return bool(iio.Context(address))
    except OSError:
        return False


def transmitter(address: str) -> str:
    """'on', 'off', or what it is instead, as the device's own attributes have it."""
    context = iio.Context(address)
    phy = context.find_device("ad9361-phy")
    gain_db = float(phy.find_channel("voltage0", True).attrs["hardwaregain"].value.split()[0])
    lo = phy.find_channel("altvoltage1", True).attrs
    match gain_db, lo["powerdown"].value, float(lo["frequency"].value):
        case -89.75, "1", _:
            return "off"
        case -30, "0", 915e6:  # a Pluto also boots with its transmitter on, but not like this
            return "on"
        case other:
            return str(other)


def logs(node: int) -> list[Path]:
    """One for each of its lives."""
    return sorted(RUN.glob(f"nodes/node-{node:03}-*.log"))


def acks(node: int) -> int:
    """In its newest log. Only a packet that went out, and was answered, earns one."""
    readers = map(LogReader, logs(node)[-1:])
    records = (record for each in readers for _, record in each.records(record_bytes(CHANNELS)))
    return sum(HEAD.unpack_from(record)[1] for record in records)


def summary() -> dict:
    """As read by somebody who is neither root nor the units' user."""
    return json.loads(csm_mab("summary", RUN, "--json", user="nobody"))
