"""The report as a browser shows it."""

import os
import shutil

import pytest
from msgspec import to_builtins

import csm_lab
from csm_lab.plots import runs as plots
from csm_lab.plots.empty import explained
from csm_lab.runs.overview import overview
from csm_lab.runs.timeline import Timeline

from tests.support.in_process import invoke
from tests.support.processes import csm_mab

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("page")]
NAMES = ["<img src=x onerror=\"document.title='owned'\">", "$\\frac$ & 电台", "_c"]
NOTES = "</p><script>document.title = 'owned'</script>"
MEANS = [[0.9, 0.5, 0.3, 0.1], [0.5, 0.9, 0.3, 0.1], [0.1, 0.3, 0.9, 0.5]]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A whole run, and a copy with only the logs of two of its nodes."""
    folder = tmp_path_factory.mktemp("runs")
    keys = {"channels": 4, "nodes": 3, "slots": 20_000, "means": MEANS}
    whole = csm_lab.run(keys | {"names": NAMES, "notes": NOTES}, folder / "whole", engine="local")
    shutil.copytree(whole.path / "nodes", folder / "logs alone/nodes")
    return whole, csm_lab.open_run(folder / "logs alone")


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync" + " no-sandbox" * (os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_two_runs_stand_side_by_side_with_users_text_as_text(runs, browser, tmp_path):
    page, figures = tmp_path / "page.html", ["--figures", tmp_path / "figures", "--format", "pdf"]
    done = csm_mab("report", runs[0].path, runs[1].path, "--out", page, *figures)
    assert (done.returncode, done.stderr) == (0, "")
    assert [f.read_bytes()[:4] for f in (tmp_path / "figures").iterdir()] == [b"%PDF"] * 13
    browser.set_window_size(1400, 900)
    browser.get(page.as_uri())
    ask = browser.execute_script
    text = ask("return document.body.innerText")
    assert browser.title == "csm-mab: whole, logs alone"
    assert all(words in text for words in [*NAMES, NOTES])
    assert ask("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 13
    assert ask("return performance.getEntriesByType('resource').length") == 0
    tops = ask("return [...document.querySelector('.row').children].map(c => c.offsetTop)")
    assert tops[0] == tops[1]
    cells = ask(
        "return [...document.querySelector('#figures').rows[1].cells].map(c => c.innerText)"
    )
    assert cells[1] == f"{runs[0].summary['throughput']:.3f}"
    assert cells[2] == "-"
    browser.set_window_size(500, 900)
    assert ask("return document.documentElement.scrollWidth <= innerWidth")


def test_node_logs_alone_give_ack_rates_and_no_score(runs):
    true, bare = (overview("", Timeline(run.path)) for run in runs)
    assert (to_builtins(bare.summary), bare.curves.acks) == (runs[1].summary, true.curves.acks)
    assert [getattr(bare.summary, key) for key in ("throughput", "final_value", "regret")] == [
        None
    ] * 3
    assert (plots.regret(bare), plots.potential(bare)) == (None, None)
    assert plots.throughput(bare).axes[0].get_ylabel() == "ACKs a slot"
    assert [each.ack_rate for each in bare.summary.per_node] == pytest.approx([0.9] * 3, abs=0.03)
    assert (true.usage.slots.sum(axis=0) == 20_000).all()
    before, after = true.zoom.held[:, -7], true.zoom.held[:, -6]
    assert (sorted(before), (before != after).sum()) == (sorted(after), 2)


def test_an_empty_plot_says_why_and_no_other_does(runs, run_scenario):
    def reasons(path):
        run = overview("", Timeline(path))
        drawn = [plots.occupancy, plots.switches, plots.throughput]
        return [" ".join(text.get_text() for text in explained(each, run).texts) for each in drawn]

    too_short = reasons(run_scenario(engine="local", channels=4, nodes=2, slots=50).path)
    expected = ["ever held", "ever held", "No packet"]
    assert all(words in reason for words, reason in zip(expected, too_short, strict=True))
    assert reasons(runs[0].path) == [""] * 3


@pytest.mark.parametrize("slots", [1, 300])
def test_a_run_with_next_to_nothing_in_it_still_has_a_report(run_scenario, slots):
    result = run_scenario(engine="local", channels=1, nodes=1, slots=slots)
    done = invoke("report", result.path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Who held which channel" in (result.path / "report.html").read_text()
