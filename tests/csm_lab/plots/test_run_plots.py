import pytest

from csm_lab.plots.runs import throughput
from csm_lab.runs.overview import overview
from csm_lab.runs.timeline import Timeline


@pytest.mark.parametrize("slots", [12, 320])
def test_a_short_runs_acks_are_drawn_as_a_line(run_scenario, slots):
    keys = {"channels": 2, "nodes": 1, "slots": slots, "means": [[1, 0]]}
    result = run_scenario(engine="local", policy="oracle", **keys)
    (axes,) = throughput(overview("", Timeline(result.path))).axes
    (line,) = (each for each in axes.lines if each.get_label() == "ACKs")
    assert list(line.get_ydata()) == [1, 1, 1, 1]
