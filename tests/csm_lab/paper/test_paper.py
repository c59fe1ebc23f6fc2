import numpy as np
import pytest
from typer.testing import CliRunner

from csm_lab.analysis.curves import Curves
from csm_lab.analysis.estimate import Estimate
from csm_lab.cli import app
from csm_lab.paper import claims, experiments
from csm_lab.paper.experiments import Series
from csm_lab.sweeps.cell import Outcome


def test_the_full_plan_has_every_point_of_the_paper():
    plan = experiments.plan(experiments.FULL._replace(runs=2))
    points = [name[1:] for name in plan if name[0] == "final"]
    assert points == [(k, n) for k in (10, 15, 25) for n in range(3, k + 1)]
    assert len({str(cell.scenario.world.means) for cell in plan["map",]}) == 1
    assert len({str(cell.scenario.world.means) for cell in plan["final", 10, 3]}) == 2


@pytest.mark.slow
def test_runs_too_short_to_converge_make_every_figure_and_disagree(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "QUICK", experiments.Effort(2, 5000, 6000, 30))
    monkeypatch.setattr(claims, "count_stable", lambda means: None)
    result = CliRunner().invoke(app, ["paper", "--quick", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.exception
    assert len(list(tmp_path.glob("*.pdf"))) == len(list(tmp_path.glob("*.png"))) == 5
    rows = [line.split(" | ") for line in (tmp_path / "numbers.md").read_text().splitlines()]
    light, full = (
        next(row for row in rows if row[0] == f"| final value, {size}")
        for size in ("K = 25, N = 5", "K = N = 25")
    )
    assert all(float(row[2].split()[0]) < 0.9 for row in (light, full))
    # Two runs give so wide an interval that only the second excludes the paper's value.
    assert (light[1], light[3]) == ("0.997", "inconclusive |")
    assert (full[1], full[3]) == ("over 0.96", "no |")


def test_an_estimate_says_that_it_leaves_out_what_is_unknown():
    assert Estimate.of([1, None, 3]).text(".1f") == "2.0 ± 12.7 (2 of 3 runs)"
    assert Estimate.of([None]).text() == "-"


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (2, 3, "yes"),
        (0, 0.9, "no"),
        (4.1, 5, "no"),
        (0.9, 3, "inconclusive"),
        (2, 4.1, "inconclusive"),
        (0, 5, "inconclusive"),
        (None, None, "inconclusive"),
    ],
)
def test_a_claim_holds_only_if_the_whole_interval_is_inside_its_range(low, high, expected):
    assert claims.verdict(Estimate(9, 2.5, low, high), 1, 4) == expected


def series(level, reaches_at=None):
    """Ten runs whose figures are near `level`. From `reaches_at` on they earn the optimum."""
    ends = np.linspace(0, 2e6, 201)[1:]
    acks = np.cumsum(np.where(ends > (reaches_at or np.inf), 1.0, level) * 1e4)
    curves = Curves(ends, acks, ends, [], [], [], [1] * 200, [[0] * 200])
    values = level + np.linspace(-1e-4, 1e-4, 10)
    return Series([], [Outcome({"final_value": v, "throughput": v}, [], curves) for v in values])


@pytest.mark.parametrize(
    ("light", "full", "count", "rival", "reaches_at", "verdicts"),
    [
        (0.997, 0.97, 500, 0.3, 6e5, "yyyyyyyyyy"),
        (0.999, 0.95, 9000, 0.95, None, "nnnnnnnnnn"),
        (0.9965, 0.96, None, 0.002, 6e5, "iiiiiiiiii"),
        (0.997, 0.97, 500, 0.68, None, "yyyyynnynn"),
    ],
)
def test_each_claim_gets_the_verdict_that_its_figures_call_for(
    monkeypatch, light, full, count, rival, reaches_at, verdicts
):
    monkeypatch.setattr(claims, "count_stable", lambda means: count)
    results = {("final", 25, 5): series(light), ("map",): series(0.7)}
    results |= {("final", size, size): series(full) for size in experiments.SIZES}
    for size in experiments.LIGHT, experiments.LOADED, experiments.MEDIUM:
        results["setup", *size, "csm-mab"] = series(0.7)
        for name in "ducb4", "ducb4-long":
            results["setup", *size, name] = series(
                rival, reaches_at if size == experiments.MEDIUM else None
            )
    assert "".join(row["agrees"][0] for row in claims.claims(results)) == verdicts
