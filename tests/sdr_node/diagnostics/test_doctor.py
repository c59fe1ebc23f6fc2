import numpy as np

from sdr_node.diagnostics.doctor import judge_levels

from tests.support.signals import make_plan


def test_steady_carriers_on_every_channel_are_not_taken_for_the_noise_floor():
    plan, steps = make_plan(4), np.arange(200_000)
    noise = np.random.default_rng(0).normal(0, 1e-3, 2 * len(steps)).view(complex)
    tones = 0.01 * np.exp(2j * np.pi * np.outer(2 * plan.subbands / plan.symbol, steps)).sum(axis=0)
    for samples, verdict, share in (noise, "ok", 0), (noise + tones, "warn", 1):
        *_, occupancy = judge_levels(samples.astype(np.complex64), plan, 0.0, 0.0)
        assert (occupancy.verdict, occupancy.values["occupancy"]) == (verdict, [share] * 4)
