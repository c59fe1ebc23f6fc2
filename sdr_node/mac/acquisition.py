"""Find the beacon, or say why it cannot be found."""

import time

from sdr_node.errors import RunError
from sdr_node.mac.duplex.base import Duplex
from sdr_node.mac.spec import RadioSpec
from sdr_node.phy.band import Plan
from sdr_node.phy.frame import Frame
from sdr_node.phy.sync import BeaconTracker, Listening

DEAD_RX2 = "the beacon is heard on TX/RX but not on RX2, and a USRP receives on RX2 while it sends"
CONNECT_RX2 = "connect RX2 too"
_STRETCH_S = 0.1
_SWITCH_S = 0.03  # for samples from the other port to drain
_NEARBY_S = 3.0  # for so long, a lost beacon is looked for on its last frequency alone
_VIRTUAL_REST_S = 0.2  # well under the time after which the virtual air goes on without a host
_SURE_FRAMES = 12  # a beacon that is there has been found by then
_RX2_S = 2.0  # to listen for, at least, before trying a USRP's other port


def rx2_is_dead(duplex: Duplex, plan: Plan, span: int) -> Listening[bool]:
    """Whether a USRP hears a beacon on TX/RX, then not on RX2, and then on TX/RX again."""
    for on_tx_port in True, False, True:
        if not duplex.stream.receive_on_tx_port(on_tx_port):
            return False
        begin = duplex.heard + plan.samples(_SWITCH_S)
        heard = yield from BeaconTracker(duplex, plan).search(begin, begin + span, anywhere=True)
        duplex.stream.receive_on_tx_port(False)
        if heard != on_tx_port:
            return False
    return True


def acquire(
    spec: RadioSpec, duplex: Duplex, plan: Plan, expected: Frame, beacon: BeaconTracker, again: bool
) -> Listening[None]:
    """Search until the beacon is found, from the samples that are kept of the last frame on."""
    give_up_at = time.monotonic() + (spec.timeout_s if again else spec.wait_s)
    began = tried_ports_at = duplex.heard
    begin = max(0, began - min(expected.length, plan.samples(0.5))) if again else began
    races = duplex.stream.settings.identity.virtual_time and not spec.lockstep
    # Its own beacon is on the air from the start, so a radio need not wait for it, sending unheard.
    most = max(_SURE_FRAMES * expected.length, plan.samples(spec.timeout_s))
    while True:
        end = begin + plan.samples(_STRETCH_S)
        anywhere = not again or begin - began > plan.samples(_NEARBY_S)
        if (yield from beacon.search(begin, end, anywhere)):
            return _check_schedule(spec, beacon.frame, expected)
        begin = max(end, duplex.heard - plan.samples(_STRETCH_S))
        if time.monotonic() > give_up_at or (spec.responder and duplex.heard - began > most):
            raise RunError(_no_beacon(spec, beacon, again, duplex.stream.hardware_time))
        if races and not again and not spec.responder:
            time.sleep(_VIRTUAL_REST_S)  # a search at full speed would starve a starting responder
        patience = max(_SURE_FRAMES * expected.length, plan.samples(_RX2_S))
        if not again and not spec.responder and duplex.heard - tried_ports_at > patience:
            if (yield from rx2_is_dead(duplex, plan, 2 * expected.length)):
                raise RunError(f"{spec.device.address}: {DEAD_RX2}", CONNECT_RX2)
            begin = tried_ports_at = duplex.heard


def _check_schedule(spec: RadioSpec, heard: Frame, expected: Frame) -> None:
    if heard.shape != expected.shape:
        raise RunError(
            "the responder was started with another scenario, seed, inventory or version of "
            "csm-mab; give every process the same"
        )
    if (spec.band.slot_s or spec.band.turnaround_s) and heard.turnaround != expected.turnaround:
        raise RunError(
            f"the responder's slots are {heard.slot_s:.4g} s, and this band's "
            f"{expected.slot_s:.4g}; give every radio the same [band]"
        )


def _no_beacon(spec: RadioSpec, beacon: BeaconTracker, again: bool, is_usrp: bool) -> str:
    if beacon.other_run is not None:
        return f"the only beacon is of another run, {beacon.other_run:08x}; start afresh"
    if spec.responder:
        return (
            f"{spec.device.address} does not hear its own beacon; cable its TX to its RX through "
            "attenuators, and run 'csm-mab selftest'"
        )
    if again:
        return f"lost the beacon for {spec.timeout_s:g} s; is the responder still on?"
    return (
        f"no beacon within {spec.wait_s:g} s; start 'csm-mab responder' with the same band and "
        f"channels, {'check that RX2 is connected, ' if is_usrp else ''}and try 'csm-mab doctor'"
    )
