import pytest

from csm_lab import InputError
from csm_lab.inputs.air import check_air_fits, radios_of
from csm_lab.inputs.scenario import load_scenario
from sdr_node.roles import RadioId


def air_of(**air):
    return load_scenario({"channels": 3, "nodes": 2, "slots": 9, "air": air}).air


def test_the_air_has_no_impairment_until_it_is_given_one():
    air = air_of()
    assert (air.phase_noise_deg, air.imd3_dbc, air.fading_hz) == (0, None, None)


def test_an_interferer_needs_no_channel():
    assert air_of(interferers=[{"level_db": 20}]).interferers[0].channel is None


@pytest.mark.parametrize(
    ("air", "complaint"),
    [
        ({"rician_k_db": 0}, "air.rician_k_db: has no effect without fading; set air.fading_hz"),
        ({"fading_hz": 0}, "air.fading_hz: must be a number >="),
        ({"phase_noise_deg": -1}, "air.phase_noise_deg: must be a number >= 0"),
        ({"imd3_dbc": 40}, "air.imd3_dbc: must be a number <= -20"),
        ({"interferers": [{"channel": 0}]}, "the key 'level_db' is missing"),
        ({"interferers": [{"channel": 3, "level_db": 9}]}, "channels are numbered 0 to 2"),
        ({"radios": [["rx2"]]}, "its receiver as in .rx0., .responder. or .outsiders., not 'rx2'"),
        ({"radios": [["rx0"]], "crystal_ppm": [1, 2, 3]}, "air.crystal_ppm: .* 4 radios"),
    ],
)
def test_a_bad_impairment_is_refused(air, complaint):
    with pytest.raises(InputError, match=complaint):
        air_of(**air)


@pytest.mark.parametrize(
    ("harms", "radios", "expected"),
    [
        (1, None, [[0], [1], ["responder", "rx0", "rx1", "outsiders"]]),
        (1, [[1, "rx0"], ["outsiders"]], [[1, "rx0"], ["outsiders"], [0], ["responder", "rx1"]]),
        (0, None, [[0], [1], ["rx0"], ["rx1"], ["responder", "outsiders"]]),
    ],
)
def test_a_receiver_is_with_the_responder_unless_channels_can_be_reused(harms, radios, expected):
    keys = {"network": {"harms": [[1, harms], [1, 1]]}, "air": {"radios": radios}}
    scenario = load_scenario({"channels": 3, "nodes": 2, "slots": 9} | keys)
    found = radios_of(scenario.air, 2, scenario.world.network)
    assert [[role.who for role in radio.roles] for radio in found] == expected


def test_no_link_joins_roles_that_were_left_on_the_responders_radio():
    air = air_of(links=[{"between": ["outsiders", "rx0"], "snr_db": -30}])
    with pytest.raises(InputError, match="outsiders and node 0's receiver are on one radio"):
        check_air_fits(air, radios_of(air, 2, None))


def test_links_and_crystals_are_checked_against_the_radios_that_are_served():
    apart = [RadioId.parse(who) for who in (0, 1, "rx0", "rx1", "responder")]
    air = air_of(links=[{"between": [0, who], "snr_db": 9} for who in ("rx0", "rx1")])
    check_air_fits(air, apart)
    with pytest.raises(InputError, match=r"air.links.1..between: .* given twice"):
        check_air_fits(air, radios_of(air, 2, None))
    with pytest.raises(InputError, match="crystal_ppm: this list does not fit 5 radios"):
        check_air_fits(air_of(crystal_ppm=[1, 2, 3]), apart)
