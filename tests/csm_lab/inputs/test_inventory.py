import pytest

from csm_lab import InputError
from csm_lab.inputs.inventory import is_loopback, load_inventory
from sdr_node.roles import OUTSIDERS, RadioId, Role


def test_only_this_machines_own_addresses_are_loopback():
    own = ["tcp://127.0.0.1:5", "tcp://[::1]:5", "ip:127.0.0.2", "ip:127.0.0.1:5", "ipc:///x/y"]
    others = ["tcp://*:5", "tcp://0.0.0.0:5", "tcp://eth0:5", "ip:", "ip:10.0.0.1", "usb:1.2.3"]
    own.append("tcp://localhost:5")
    others.append("tcp://localhost.example:5")
    assert list(filter(is_loopback, own + others)) == own


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[nodes]]\nadress = "ip:a"', "line 2: nodes.0..adress: unknown key; did you mean"),
        (
            'nodes = [{address = "ip:a"}, {address = "ip:a", rx_gain_db = 9}]',
            "shares its radio with node 0, which has rx_gain_db = 50",
        ),
        ('nodes = [{host = "pi", address = "ip:a"}]\n[hosts.py]', "no role is on this host"),
        ('[radio]\naddress = "ip:"', "line 1: radio: address 'ip:' does not name one device"),
        ('[radio]\nadress = "ip:a"', "line 2: radio.adress: unknown key"),
        ('[hosts.pi]\ncomand = "x"', "did you mean 'command'"),
        ("[hosts.pi]\nfolder = 3", "hosts.folder: expected `str`"),
        ('[emulator]\nhost = "a"\naddress = "a:5555"', "write it like tcp://"),
        (
            '[[nodes]]\naddress = "ip:a"\n[[nodes]]\naddress = "ip:b"\n[nodes.receiver]',
            "line 5: nodes.1..receiver: address '' does not name one device",
        ),
        (
            '[[nodes]]\naddress = "ip:a"\n[outsiders]\naddress = "ip:a"\nrx_gain_db = 9',
            "line 5: outsiders.rx_gain_db: shares its radio with node 0",
        ),
        (
            '[emulator]\naddress = "tcp://127.0.0.1:5"\n[outsiders]\naddress = "ip:a"',
            "outsiders: is a radio, and the inventory has an .emulator.",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "lab.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_inventory(tmp_path / "lab.toml")


def test_a_filter_narrower_than_the_channels_is_refused_with_the_width_that_serves(tmp_path):
    def load(bandwidth):
        radio = f'[radio]\naddress = "ip:a"\nbandwidth_hz = {bandwidth}\n'
        (tmp_path / "lab.toml").write_text(f"{radio}[band]\nfrequency_hz = 915e6")
        return load_inventory(tmp_path / "lab.toml", nodes=1, channels=10)

    # Ten channels reach 12.75 symbol rates from the LO, and a symbol is 32 samples at 1 MS/s.
    with pytest.raises(InputError, match=r"line 1: radio: .* outer channels.* 797e3 or more"):
        load("796e3")
    assert load("797e3").nodes[0].bandwidth_hz == 797e3


def test_two_hosts_may_each_have_a_radio_at_one_address(tmp_path):
    text = 'nodes = [{host = "a", address = "ip:x"}, {host = "b", address = "ip:x"}]'
    (tmp_path / "lab.toml").write_text(text)
    assert [radio.host for radio in load_inventory(tmp_path / "lab.toml").nodes] == ["a", "b"]


@pytest.mark.parametrize(
    ("more", "groups", "gains"),
    [
        ("", [[0, 1, 2, "responder"]], [-40] * 4),
        ('[responder]\naddress = "ip:b"', [[0, 1, 2], ["responder"]], [-40] * 4),
        (
            '[[nodes]]\n[[nodes]]\nhost = "pi"\ntx_gain_db = -50\n[[nodes]]',
            [[0, 2, "responder"], [1]],
            [-40, -50, -40, -40],
        ),
    ],
)
def test_the_radio_table_gives_defaults_and_the_roles_that_are_left_out(
    tmp_path, more, groups, gains
):
    (tmp_path / "lab.toml").write_text(f'[radio]\naddress = "ip:a"\ntx_gain_db = -40\n{more}')
    lab = load_inventory(tmp_path / "lab.toml", nodes=3)
    rest = ["rx0", "rx1", "rx2", "outsiders"]
    whole = [[*group, *rest] if "responder" in group else group for group in groups]
    assert lab.radios(3) == [RadioId.parse(*group) for group in whole]
    assert [radio.tx_gain_db for radio in lab.devices.values()] == gains


def test_a_receiver_and_the_outsiders_take_the_defaults_or_else_the_responders_radio(tmp_path):
    (tmp_path / "lab.toml").write_text(
        '[radio]\naddress = "ip:a"\ntx_gain_db = -40\n'
        '[[nodes]]\n[nodes.receiver]\naddress = "ip:b"\n'
        '[[nodes]]\naddress = "ip:b"\n'
        '[outsiders]\naddress = "ip:c"\nhost = "pi"\n[hosts.pi]\nfolder = "x"'
    )
    lab = load_inventory(tmp_path / "lab.toml")
    groups = [0, "responder", "rx1"], [1, "rx0"], ["outsiders"]
    assert lab.radios(2) == [RadioId.parse(*group) for group in groups]
    devices = [lab.device(role) for role in (Role.parse("rx0"), Role.parse("rx1"), OUTSIDERS)]
    assert [each.address for each in devices] == ["ip:b", "ip:a", "ip:c"]
    assert {each.tx_gain_db for each in devices} == {-40}
    with pytest.raises(InputError, match="no radio 'rx2'; it has 0, 1, responder, rx0, outsiders"):
        lab.device(Role.parse("rx2"))
