"""No flag is ignored, and a radio is acted on only where the inventory says that it is."""

import json
import socket

import pytest
from typer.testing import CliRunner

from csm_lab import InputError
from csm_lab.cli import app

from tests.support.bench import SILENT_DB, Bench, needs_iio
from tests.support.processes import NO_REPORTS, csm_mab, logged_slots, wait_for
from tests.support.release import local_ssh

ROLE = "example:bench --inventory lab.toml --out run --transmit"
LONE = "--address ip:127.0.0.1:1"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"run {ROLE} --engine zmq", "drop --engine"),
        (f"run {ROLE} --radio pluto", "drop --engine and --radio"),
        ("run example:bench --transmit", "--transmit needs a radio"),
        (f"node {ROLE} --node 0 --connect tcp://127.0.0.1:1", "--connect and --keys are for"),
        (f"node {ROLE} --node 0 --keys keys", "--connect and --keys are for"),
        (f"responder {ROLE} --capture 1", "carries no node"),
        ("lab run example:bench --inventory emulator.toml --capture 1", "--capture needs radios"),
        (f"doctor {LONE} --frequency 915e6 --role 0", "--role chooses among"),
        (f"silence {LONE} --unless-shared", "drop --unless-shared"),
        ("selftest --inventory lab.toml --save new.toml --transmit", "name that with --address"),
        (f"selftest {LONE} --frequency 915e6 --save lab.toml --transmit", "never overwritten"),
        ("selftest --inventory lab.toml --frequency 868e6", "would radiate at 868,000,000 Hz"),
        ("doctor --inventory lab.toml --driver gnuradio-uhd", "write it like type=b200"),
    ],
)
def test_a_flag_is_obeyed_or_refused_by_name(tmp_path, monkeypatch, line, message):
    monkeypatch.chdir(tmp_path)
    radios = '[radio]\naddress = "ip:127.0.0.1:1"\n[responder]\naddress = "ip:127.0.0.1:2"'
    (tmp_path / "lab.toml").write_text(f"[band]\nfrequency_hz = 915e6\n{radios}")
    (tmp_path / "emulator.toml").write_text('radio = {}\nemulator.address = "tcp://127.0.0.1:1"')
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.slow
@needs_iio
def test_flags_take_the_place_of_an_inventorys_settings(tmp_path, start):
    bench = Bench(tmp_path, start)
    flags = ["--frequency", "868e6", "--rate", "1.25e6"]
    settings = bench.check("doctor", *flags, "--rx-gain", 44, "--seconds", 0.1)["settings"][
        "values"
    ]
    assert (settings["rx_frequency_hz"], settings["rx_gain_db"]) == (868e6, 44)
    assert settings["sample_rate_hz"] == pytest.approx(1.25e6, abs=2)
    checks = bench.check("selftest", "--transmit", "--max-tx-gain", -41)
    assert {"tx_gain_db = -41.0", "max_tx_gain_db = -41.0"} <= {
        f"{key} = {float(value)}"
        for key, _, value in (
            line.partition(" = ") for line in checks["inventory"]["values"]["lines"]
        )
        if key.endswith("gain_db")
    }


@pytest.mark.slow
@needs_iio
def test_a_radio_on_another_host_is_reached_through_that_host_or_not_at_all(tmp_path, start):
    bench = Bench(tmp_path, start, device={"host": "far"})
    environment = local_ssh(tmp_path / "bin", tmp_path)
    ssh, flags = tmp_path / "bin/ssh", ["--inventory", bench.inventory, "--role", 0]
    working = ssh.read_text()
    ssh.write_text("#!/bin/sh\necho no route >&2; exit 255")

    def is_on():
        """A virtual Pluto boots with a tone on the air."""
        import iio

        phy = (context := iio.Context(bench.addresses[0])).find_device("ad9361-phy")
        return context and phy.find_channel("altvoltage1", True).attrs["powerdown"].value == "0"

    for command in ["silence"], ["doctor"], ["selftest", "--transmit"]:
        done = csm_mab(*command, *flags, env=environment)
        assert (done.returncode, "host far cannot be reached: no route" in done.stderr) == (1, True)
        assert ("is silent" in done.stderr, is_on()) == (False, True)
    ssh.write_text(working)
    done = csm_mab("silence", *flags, env=environment)
    assert (f"host far: {bench.addresses[0]} is silent" in done.stderr, is_on()) == (True, False)

    ssh.write_text("#!/bin/sh\nexit 255")
    assert csm_mab("silence", *flags, "--here", env=environment).returncode == 0
    bench.amend(None, host=socket.gethostname())
    assert csm_mab("silence", *flags, env=environment).returncode == 0


@pytest.mark.slow
@needs_iio
def test_the_radio_of_a_host_that_was_lost_is_not_called_silent(tmp_path, start):
    bench = Bench(tmp_path, start, air="crystal_ppm = [0, 0, 20]")
    bench.amend(-1, host="far")
    environment, ssh = local_ssh(tmp_path / "bin", tmp_path), tmp_path / "bin/ssh"
    flags = ["--inventory", bench.inventory, "--out", bench.out, "--transmit", "--limit", 200]
    launcher = start("lab", "run", bench.scenario, *flags, command=NO_REPORTS, env=environment)
    wait_for(lambda: logged_slots(bench.out, 0))
    working = ssh.read_text()
    ssh.write_text("#!/bin/sh\nexit 255")
    launcher.terminate()
    errors = launcher.communicate()[1]
    try:
        assert bench.heard_db() > SILENT_DB
    finally:
        ssh.write_text(working)
        assert csm_mab("lab", "stop", bench.out, env=environment).returncode == 0
    said = [line for line in errors.splitlines() if "powered down" in line]
    assert [bench.addresses[0] in line for line in said] == [True]
    assert "its radios may be transmitting" in errors
    assert bench.heard_db() < SILENT_DB
    assert json.loads((bench.out / "manifest.json").read_text())["status"] == "failed"
