import shlex

import pytest
from pyarrow import parquet

from tests.support.in_process import invoke
from tests.support.processes import csm_mab, summary_of

PICKY = """
from sdr_node.policies.baselines import SelfishUcb

class Picky(SelfishUcb):
    def __init__(self, channels, rng, step=1):
        if channels > 6:
            raise ValueError("<b>too wide")
        super().__init__(channels, rng, step)
"""


def test_the_policy_is_not_named_by_set(tmp_path):
    done = invoke("score", "--set", "policy=cfl", "--out", tmp_path / "out")
    assert (done.returncode, "name the policy after 'score'" in done.stderr) == (2, True)


@pytest.mark.slow
def test_a_users_policy_is_scored_and_a_listed_command_repeats_a_run(tmp_path):
    (tmp_path / "picky.py").write_text(PICKY)
    line = (
        "score picky.py:Picky --scenarios random:0..1 --against selfish-ucb --workers 1 --out out"
    )
    done = csm_mab(*line.split(), "--set=policy_options.picky.py:Picky.step=8", cwd=tmp_path)
    assert (done.returncode, "it refused 1 and failed in 0" in done.stdout) == (0, True), (
        done.stderr
    )
    page = (tmp_path / "out/report.html").read_text()
    assert ("&lt;b&gt;too wide" in page, "step = 8" in page, page.count("<img")) == (True, True, 2)
    rows = parquet.read_table(tmp_path / "out/scenarios.parquet").to_pylist()
    played, refused = [row for row in rows if row["policy"] == "picky.py:Picky"]
    assert (refused["score"], refused["throughput"]) == (0, None)
    csm_mab(*shlex.split(played["command"])[1:], cwd=tmp_path)
    (folder,) = tmp_path.glob("runs/random-0-*")
    assert summary_of(folder)["throughput"] == played["score"]
