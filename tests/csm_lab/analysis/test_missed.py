import pytest

from csm_lab.analysis.missed import missed_advice
from sdr_node.slots import Status


@pytest.mark.parametrize(
    ("late", "searching", "cause"),
    [
        (0, 5, "the ACKs were not heard"),
        (0, 35, "the beacon was lost"),
        (30, 20, "bursts were not"),
    ],
)
def test_the_advice_names_the_cause_that_took_most_slots(late, searching, cause):
    counts = {Status.UNLOCKED: 40, Status.LATE: late}
    assert f"mostly because {cause}" in missed_advice(counts, 100, True, False, searching)
