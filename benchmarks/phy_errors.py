"""The detector and the modem by SNR, beside theory. Run: python -m benchmarks.phy_errors"""

import numpy as np
from scipy import stats

from csm_lab.paper.claims import markdown
from sdr_node.phy import modem
from sdr_node.phy.filter_bank import centres
from sdr_node.phy.sensor import Sensor

from tests.support.signals import burst, busy_rates, make_plan, noise, received, signal

TRIALS, TARGET = 2000, 0.001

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
