"""Drills that drive the units as docs/lab.md tells an operator to. `boot` runs this in its root."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable

import host
from host import are, eventually, expect, show, systemctl, transmitter

# Nothing else can have these ports, since the machine has a network of its own.
A, B, C = (f"ip:127.0.0.1:{port}" for port in (30501, 30502, 30503))
NODES = "node@0", "node@1"


def a_radio_each() -> None:
    configure_bench()
    with host.virtual_air(("pluto", A), ("gnuradio", B), ("pluto", C)):
        host.csm_mab("doctor", "--inventory", host.INVENTORY, "--channels", host.CHANNELS)
        systemctl("start", *NODES, "responder")
        earning(lives=(1, 1))
        transmitters({A: "on", B: "on", C: "on"})

        with host.killed_and_held("node@0"):
            transmitters({A: "off", B: "on", C: "on"})
        earning(lives=(2, 1))
        with host.killed_and_held("node@1"):
            transmitters({A: "on", B: "off", C: "on"})
        earning(lives=(2, 2))
        with host.killed_and_held("responder"):
            transmitters({C: "off"})
        earning(lives=(2, 2))

        systemctl("restart", "node@1")
        earning(lives=(2, 3))
        systemctl("restart", "responder")
        earning(lives=(2, 3))
        transmitters({A: "on", B: "on", C: "on"})

        stop(*NODES, "responder")
        transmitters({A: "off", B: "off", C: "off"})
    summarised(complete=False)


def one_radio_for_all() -> None:
    configure_bench()
    with host.virtual_air(*[("pluto", A)] * 3):
        systemctl("start", "responder", *NODES)
        earning(lives=(1, 1))
        with host.killed_and_held("node@0"):
            transmitters({A: "on"})
        earning(lives=(2, 1))

        host.kill("responder")
        earning(lives=(3, 2))
        systemctl("restart", "responder")
        earning(lives=(4, 3))
        transmitters({A: "on"})

        stop("responder")
        transmitters({A: "off"})
        eventually("the nodes wait for it", lambda: show("node@1", "NRestarts") == "3")
        stop(*NODES)
    summarised(complete=False)


def a_radio_for_two_nodes() -> None:
    configure_bench()
    with host.virtual_air(("pluto", A), ("pluto", A), ("pluto", C)):
        systemctl("start", "radio@0", *NODES, "responder")
        earning(lives=(1, 1))
        systemctl("start", "radio@1")  # a second process for the same radio
        eventually("radio@1 fails", lambda: are("failed", "radio@1"))
        systemctl("reset-failed", "radio@1")
        transmitters({A: "on", C: "on"})
        host.kill("radio@0")
        earning(lives=(2, 2))

        stop(*NODES)  # which would otherwise silence the radio themselves
        transmitters({A: "on", C: "on"})
        with host.killed_and_held("radio@0"):
            transmitters({A: "off", C: "on"})
        systemctl("start", *NODES)
        earning(lives=(3, 3))

        stop("*")
        transmitters({A: "off", C: "off"})
    summarised(complete=False)


def radios_with_no_node() -> None:
    configure_bench()
    with host.virtual_air(*[("pluto", A)] * 3, ("pluto", B), ("pluto", C)):
        systemctl("start", "radio@rx1", "radio@outsiders", *NODES, "responder")
        earning(lives=(1, 1))
        transmitters({A: "on", B: "on", C: "on"})
        with host.killed_and_held("radio@rx1"):
            transmitters({A: "on", B: "off", C: "on"})
        earning(lives=(1, 1))
        with host.killed_and_held("radio@outsiders"):
            transmitters({A: "on", B: "on", C: "off"})
        systemctl("start", "radio@rx0")  # the responder has that one
        eventually("radio@rx0 fails", lambda: are("failed", "radio@rx0"))
        transmitters({A: "on"})

        stop("radio@rx1", "radio@outsiders")
        transmitters({A: "on", B: "off", C: "off"})
        stop(*NODES, "responder")
    summarised(complete=False)


def a_unit_that_is_refused() -> None:
    configure_bench()
    with host.virtual_air(*[("pluto", A)] * 3):
        systemctl("start", "responder", *NODES)
        earning(lives=(1, 1))
        systemctl("start", "radio@0")  # the responder has that radio
        eventually("radio@0 fails", lambda: are("failed", "radio@0"))
        transmitters({A: "on"})
        stop("responder", *NODES)


def an_inventory_elsewhere() -> None:
    inventory = host.SETTINGS / "other.toml"
    host.INVENTORY.unlink(missing_ok=True)
    configure_bench(RESPONDER_FLAGS=f"--transmit --inventory={inventory}")
    with host.virtual_air(*[("pluto", A)] * 3, inventory=inventory):
        systemctl("start", "responder")
        eventually("it transmits", lambda: transmitter(A) == "on")
        with host.killed_and_held("responder"):
            transmitters({A: "off"})
        stop("responder")


def a_run_to_its_end() -> None:
    configure_bench(slots=300, countdown_s=20)
    with host.virtual_air(*[("pluto", A)] * 3):
        systemctl("start", *NODES, "responder")
        eventually("the units end by themselves", lambda: are("inactive", *NODES, "responder"))
        transmitters({A: "off"})
    summarised(complete=True)


def the_time_limit() -> None:
    configure_bench()
    with host.virtual_air(*[("pluto", A)] * 3):
        systemctl("start", "responder")
        expect("it is 12 hours", show("responder", "RuntimeMaxUSec") == "12h")
        eventually("it transmits", lambda: transmitter(A) == "on")
        with host.amended("RuntimeMaxSec=60"):
            systemctl("restart", "responder")
            eventually("it transmits", lambda: transmitter(A) == "on")
            eventually("the limit ends it for good", lambda: are("failed", "responder"))
        expect("systemd says why", show("responder", "Result") == "timeout")
        transmitters({A: "off"})


def a_unit_that_keeps_dying() -> None:
    configure_bench()
    with host.virtual_air(*[("pluto", A)] * 3):
        for _ in range(6):
            systemctl("restart", "responder")
        for _ in range(5):
            eventually("it transmits", lambda: transmitter(A) == "on")
            host.kill("responder")
        eventually("systemd gives up after ten starts", lambda: are("failed", "responder"))
        transmitters({A: "off"})
        systemctl("reset-failed", "responder")
        systemctl("start", "responder")
        eventually("it transmits", lambda: transmitter(A) == "on")
        stop("responder")


def the_emulator() -> None:
    keys, address = host.STATE / "keys", "tcp://127.0.0.1:30504"
    shutil.rmtree(keys, ignore_errors=True)
    host.csm_mab("keys", keys)
    host.configure(
        more="clock.slot_s = 0.05\n",
        EMULATOR_FLAGS=f"--bind {address} --keys {keys}",
        NODE_FLAGS=f"--connect {address} --keys {keys}",
    )
    with host.virtual_air(("pluto", A), ("pluto", B), ("pluto", C)):
        untouched = transmitter(A)
        systemctl("start", *NODES, "emulator")
        earning(lives=(1, 1))
        host.kill("node@0")
        earning(lives=(2, 1))
        systemctl("restart", "node@1")
        earning(lives=(2, 2))
        stop("*")
        transmitters({A: untouched})
    summarised(complete=False)


def configure_bench(slots: int = 1_000_000, countdown_s: float = 4, **flags: str) -> None:
    each = f"--inventory {host.INVENTORY} --transmit"
    usual = {"NODE_FLAGS": each, "RADIO_FLAGS": each}
    usual["RESPONDER_FLAGS"] = f"{each} --countdown {countdown_s}"
    host.configure(slots, **usual | flags)


def earning(lives: tuple[int, int]) -> None:
    """Each node has been started so many times, and goes on earning ACKs."""
    nodes = range(len(lives))
    eventually(f"the nodes have {lives} logs", lambda: lives == tuple(map(_lives, nodes)))
    # A log lags by a second, so the first ACKs to show may be from before.
    for _ in range(2):
        before = [host.acks(node) for node in nodes]
        time.sleep(2)
        eventually(
            "both earn ACKs",
            lambda before=before: all(host.acks(node) > before[node] + 10 for node in nodes),
        )


def _lives(node: int) -> int:
    return len(host.logs(node))


def transmitters(due: dict[str, str]) -> None:
    for address, state in due.items():
        found = transmitter(address)
        expect(f"{address} is {state}" + f", and not {found}" * (found != state), found == state)


def stop(*units: str) -> None:
    systemctl("stop", *units)
    patterns = [f"csm-mab-{unit}" + ".service" * (unit != "*") for unit in units]
    left = host.run("systemctl", "list-units", "--plain", "--no-legend", *patterns)
    expect(f"{', '.join(units)} stopped, and none failed {left}".strip(), not left)


def summarised(complete: bool) -> None:
    summary = host.summary()
    expect("the summary has each node's ACKs", all(each["acks"] for each in summary["per_node"]))
    expect(f"it says complete = {complete}", summary["complete"] == complete)
    expect("no log is damaged", not any("damaged" in each for each in summary["problems"]))


def passes(drill: Callable[[], None]) -> bool:
    print(drill.__name__.replace("_", " "))
    since = f"@{time.time():.0f}"
    try:
        drill()
    except host.CheckError as error:
        print(f"  FAILED: {error}")
        units = ["--unit=csm-mab-*", "--unit=air"]
        subprocess.run(["journalctl", "--no-pager", "--lines=60", "--since", since, *units])
        return False
    finally:
        systemctl("stop", "*")
        systemctl("reset-failed", "*")
    return True


DRILLS = [
    a_radio_each,
    one_radio_for_all,
    a_radio_for_two_nodes,
    radios_with_no_node,
    a_unit_that_is_refused,
    an_inventory_elsewhere,
    a_run_to_its_end,
    the_time_limit,
    a_unit_that_keeps_dying,
    the_emulator,
]

if __name__ == "__main__":
    named = {drill.__name__: drill for drill in DRILLS}
    if unknown := set(sys.argv[1:]) - named.keys():
        sys.exit(f"no drill is called {unknown.pop()}; choose from {', '.join(named)}")
    failed = [name for name in sys.argv[1:] or named if not passes(named[name])]
    sys.exit(f"These drills failed: {', '.join(failed)}" if failed else 0)
