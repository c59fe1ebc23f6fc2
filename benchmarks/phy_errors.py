"""The detector, the modem and the ACKs by SNR. Run: python -m benchmarks.phy_errors"""

import numpy as np
from scipy import stats

from csm_lab.paper.claims import markdown
from sdr_node.phy import modem
from sdr_node.phy.filter_bank import centres
from sdr_node.phy.sensor import Sensor

from tests.support.acks import Exchange, only
from tests.support.signals import burst, busy_rates, make_plan, noise, received, signal

TRIALS, TARGET = 2000, 0.001
ACK_TRAINS, ACK_TRAIN = 200, 4


def acks(snr_db: float) -> dict[str, object]:
    """The share of trains whose ACK is lost, for links that each stay on a channel of their own."""
    row: dict[str, object] = {"SNR, dB": snr_db}
    for name, levels, apart in [
        ("4 x 3", np.full((3, 4), snr_db), False),
        ("10 x 7", np.full((7, 10), snr_db), False),
        ("10 x 7, receivers apart", np.full((7, 10), snr_db), True),
        ("6 x 3, one live channel each", only(6, range(3), snr_db), False),
    ]:
        played = Exchange(levels, ACK_TRAIN, apart).play(ACK_TRAINS, lambda link, slot: link)
        assert not played.share("wrong", "sent").any()
        row[name] = f"{played.share('missed', 'sent').mean():.3f}"
    return row


if __name__ == "__main__":
    plan, rng = make_plan(10, false_alarm=TARGET), np.random.default_rng(0)
    sensor, rows, idle = Sensor(plan), [], []
    own, floor = 2 * sensor.detector.freedom, 128 * sensor.detector.freedom
    for snr_db in -9, -6, -4, -2, 0:
        sent = signal(plan, rng, 0, snr_db)
        snr = sensor.detector.powers(sensor.bank.spectrum(sent), centres(plan.subbands))[0]
        theory = stats.ncf.sf(stats.f.isf(TARGET, own, floor), own, floor, own * snr)
        found, *others = busy_rates(plan, rng, TRIALS, sent)
        rows.append({"SNR, dB": snr_db, "detected": f"{found:.3f}", "theory": f"{theory:.3f}"})
        idle += others
    print(f"{markdown(rows)}\nfalse alarms: {np.mean(idle):.5f}, for a target of {TARGET}\n")
    rows = []
    for snr_db in 5, 6, 7, 8, 9, 10:
        symbols = modem.Modem(plan).modulate(modem.Kind.DATA, [bytes(8)])
        sent = burst(plan, symbols, plan.subbands[0], snr_db)
        lost = np.mean([not received(plan, sent + noise(plan, rng)) for _ in range(TRIALS)])
        ideal = 1 - (1 - np.exp(-(10 ** (snr_db / 10))) / 2) ** modem.BODY_BITS
        rows.append({"SNR, dB": snr_db, "packets lost": f"{lost:.3f}", "theory": f"{ideal:.3f}"})
    print(markdown(rows))
    print(f"\n{markdown([acks(snr_db) for snr_db in (5, 6, 7, 8, 9)])}")
