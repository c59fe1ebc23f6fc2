import numpy as np
import pytest

from csm_lab.analysis import bounds
from csm_lab.analysis.curves import CurveBuilder
from csm_lab.analysis.metrics import Metrics
from sdr_node import Action

from tests.support.play import Script, make_world, play

MEANS = np.array([[1.0, 0.5, 0.0], [0.0, 1.0, 0.5]])


def test_the_bounds_are_the_papers_formulas():
    # By hand: the least gap is 0.5, and a lone flag has a chance of 2/9.
    assert bounds.t_min(MEANS) == 384**2
    assert bounds.static(MEANS) == pytest.approx(384**2 + 27 * (3.37020 + 8), abs=0.01)
    assert bounds.after_departure(MEANS) == pytest.approx(384**2 + 31.5 * (3.37020 + 2), abs=0.01)
    assert bounds.after_arrival(MEANS[:1], MEANS[1]) == pytest.approx((16 * 6.38838) ** 2, rel=1e-5)
    assert bounds.static(np.ones((2, 2))) is None


@pytest.mark.parametrize("piece", [1, 7, 100])
def test_settling_times_and_curves_do_not_depend_on_the_windows(piece):
    def stay(*spells):
        return Script(*(Action("d", channel, slots) for channel, slots in spells))

    scripts = [stay((2, 10), (0, 5), (1, 5), (0, 80)), stay((2, 12), (1, 18))]
    world = make_world(MEANS, 100, stays={1: [(50, 80)]})
    run = play(world, lambda node, slot: scripts[node])
    metrics, curves = Metrics(2, 100, world), CurveBuilder(world, 100, 4)
    for start in range(0, 100, piece):
        for each in metrics, curves:
            each.add(run.cut(start, min(100, start + piece)))
    keys = "slot", "change", "first_stable", "stable_for_good"
    stages = [tuple(getattr(stage, key) for key in keys) for stage in metrics.settling.stages]
    assert stages == [(0, "start", 10, 20), (50, "arrival", 12, 12), (80, "departure", 0, 0)]
    curves = curves.curves()
    assert curves.optimum == [25, 50, 100, 130]
    assert curves.switches == [[3, 3, 3, 3], [0, 0, 1, 1]]
    assert curves.potential == [1, 0, 0.48, 0]
    assert curves.stable == [0.4, 1, 0.52, 1]
    assert curves.held == [[0, 0, 0, 0], [-1, -1, 1, -1]]
