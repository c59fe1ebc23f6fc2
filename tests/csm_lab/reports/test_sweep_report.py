"""A sweep's report loses nothing of its tables. The outcomes are made up."""

import itertools

import msgspec
import pytest

from csm_lab.analysis.caveats import Caveat
from csm_lab.inputs.scenario import open_document
from csm_lab.plots.sweeps import curves
from csm_lab.reports import sweep as report
from csm_lab.sweeps.cell import Outcome, run_cell
from csm_lab.sweeps.grid import lay_out
from csm_lab.sweeps.tables import tabulate, tabulate_curves, tabulate_warnings, write_table

POLICIES = ["selfish-ucb", "selfish-thompson", "csm-plus", "oracle"]


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Returns the page, and each figure that would be saved, by its file's name."""

    def draw(
        axes,
        outcome=lambda number: Outcome({"throughput": 0.5, "acks": 1}),
        seeds=1,
        has_kinds=True,
    ):
        points = lay_out(open_document({"channels": 5, "nodes": 2, "slots": 9}), axes, seeds)
        outcomes = list(map(outcome, range(len(points) * seeds)))
        for rows, name in zip(tabulate(points, outcomes), ("table", "runs"), strict=True):
            write_table(rows, tmp_path / name)
        if has_kinds:
            write_table(tabulate_warnings(points, outcomes), tmp_path / "warnings")
        saved = {}
        monkeypatch.setattr(
            report, "embed", lambda figure, _, name, __: saved.update({name: figure})
        )
        monkeypatch.setattr(
            report, "save_figure", lambda figure, path, _: saved.update({path.name: figure})
        )
        report.write_sweep_report(tmp_path, tmp_path / "report.html", tmp_path, "png")
        return (tmp_path / "report.html").read_text(), saved

    return draw


def labels(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_every_line_is_in_the_picture_and_no_two_look_alike(draw):
    _, saved = draw({"policy": POLICIES, "nodes": [2, 3, 4, 5], "faults.miss": [0, 0.1, 0.2]})
    for name, count in ("nodes", 12), ("faults.miss", 16):
        figure = saved[f"throughput-against-{name}.png"]
        lines = [drawn[0] for drawn in figure.axes[0].containers]
        assert len({(line.get_color(), line.get_marker()) for line in lines}) == count
        assert len(set(labels(figure))) == count


def test_too_many_lines_are_dealt_out_among_figures_that_each_have_every_policy(draw, monkeypatch):
    monkeypatch.setattr(report, "_MOST_FIGURES", 2)
    page, saved = draw({"slots": list(range(10, 19)), "policy": POLICIES, "nodes": [2, 3]})
    pages = [labels(saved[f"against-nodes{end}.png"]) for end in ("", "-2", "-3")]
    assert all({label.split(",")[0] for label in each} == set(POLICIES) for each in pages)
    assert len(set(itertools.chain(*pages))) == 36
    assert "These are the first 2 of" in page


def test_long_names_are_told_apart(draw):
    key = "policy_options.selfish-thompson.decision_slots"
    _, saved = draw({"policy": ["selfish-thompson"], key: [1, 2], "nodes": [2, 3]})
    assert len(set(labels(saved["against-nodes.png"]))) == 2


def test_a_mean_of_only_some_runs_is_marked_in_the_figure(draw):
    def outcome(number):
        return Outcome({"throughput": number / 10}) if number else Outcome(error="broke")

    _, saved = draw({"nodes": [2, 3]}, outcome, seeds=2)
    figure = saved["throughput-against-nodes.png"]
    assert figure.axes[0].collections[-1].get_offsets().tolist() == [[2, 0.1]]
    assert "ringed" in figure.get_supxlabel()


def test_so_is_a_curve():
    (point,) = lay_out(open_document({"channels": 2, "nodes": 1, "slots": 9}), {}, 2)
    played = msgspec.json.decode(run_cell(msgspec.json.encode(point.cells[0])), type=Outcome)
    rows = tabulate_curves([point], [played, Outcome(error="broke")])
    assert labels(curves({("mine",): rows}, "")) == ["mine, 1 of 2 runs"]


def test_every_kind_of_error_and_warning_is_shown_with_a_run_that_has_it(draw, tmp_path):
    def outcome(number):
        word = "abcdefg"[number % 7]
        if number < 7:
            return Outcome(error=f"error {word}")
        return Outcome(
            {"throughput": 0.5}, warnings=[Caveat("shared", f"beware of {word} at {number}")]
        )

    page, _ = draw({"nodes": [2]}, outcome, seeds=21)
    assert "In 1, such as nodes = 2, seed = 6: error g" in page
    assert "In 14, such as nodes = 2, seed = 7: beware of a at 7" in page
    (tmp_path / "warnings.parquet").unlink()  # as an earlier release left the folder
    page, _ = draw({"nodes": [2]}, outcome, seeds=21, has_kinds=False)
    assert "In 2, such as nodes = 2, seed = 13: beware of g at 13" in page
