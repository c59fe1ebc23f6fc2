"""Each number that the paper states, beside ours."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from csm_lab.analysis.counting import count_stable
from csm_lab.analysis.estimate import Estimate
from csm_lab.paper.experiments import LIGHT, LOADED, MEDIUM, RIVALS, SIZES, Series, setup_means
from csm_lab.paper.figures import Results
from csm_lab.sweeps.tables import Row

_SLOT_S = 2000 / 25e6  # the paper's 802.11n frame
_SENSIBLE_SHARE = 0.1
_CLEAR_LEAD = 0.05

YES, NO, INCONCLUSIVE = "yes", "no", "inconclusive"
RULE = (
    "Each claim is read as a range. We agree if our 95% interval lies inside it, disagree if it "
    "lies outside, and otherwise call it inconclusive. The rows on dUCB4 are also inconclusive "
    f"unless both of ours earn {_SENSIBLE_SHARE:.0%} of the optimum at K = 10, N = 7."
)


def claims(results: Results) -> Iterator[Row]:
    value = Estimate.of(results["final", 25, 5].figure("final_value"))
    what = "final value, K = 25, N = 5"
    yield _claim(what, "0.997", value.text(".4f"), verdict(value, 0.9965, 0.9975))
    for count in SIZES:
        value = Estimate.of(results["final", count, count].figure("final_value"))
        what = f"final value, K = N = {count}"
        yield _claim(what, "over 0.96", value.text(".4f"), verdict(value, 0.96, math.inf))

    total, series = count_stable(np.array(setup_means(*MEDIUM))), results["map",]
    seen = np.unique(series.curve("held").swapaxes(1, 2)[series.curve("stable") == 1], axis=0)
    exist = "too many to count" if total is None else f"{total:,}"
    ours = f"{exist} exist in ours, and the runs lingered in {len(seen):,}"
    # Its setup is another draw than ours, so only the order of magnitude can be compared.
    counted = verdict(Estimate(1, total, total, total), 51.9, 5190)
    yield _claim("stable configurations, K = N = 15", "519 exist in its setup", ours, counted)
    yield from _claims_on_ducb4(results)


def _claims_on_ducb4(results: Results) -> Iterator[Row]:
    earned = (
        Estimate.of(results["setup", *LIGHT, name].figure("throughput"))
        for name in list(RIVALS)[1:]
    )
    works = all(verdict(each, _SENSIBLE_SHARE, math.inf) == YES for each in earned)

    def claim(what: str, paper: str, ours: str, *verdicts: str) -> Row:
        worst = min(verdicts, key=[NO, INCONCLUSIVE, YES].index)
        return _claim(what, paper, ours, worst if works else INCONCLUSIVE)

    for size in LIGHT, LOADED:
        own, *rivals = rates = [
            results["setup", *size, name].figure("throughput") for name in RIVALS
        ]
        labelled = zip(RIVALS.values(), rates, strict=True)
        ours = ", ".join(f"{label} {Estimate.of(rate).text()}" for label, rate in labelled)
        leads = [Estimate.of(np.subtract(own, rival)) for rival in rivals]  # seed by seed
        yield claim(
            f"throughput, K = {size[0]}, N = {size[1]}",
            "CSM-MAB clearly beats both dUCB4s",
            ours,
            *(verdict(lead, _CLEAR_LEAD, math.inf) for lead in leads),
        )
    late = Estimate.of(_final_rates(results["setup", *LOADED, "ducb4"]))
    ours = f"{late.text()} of the optimal rate in the last tenth"
    yield claim("dUCB4, K = N = 25", "does not converge", ours, verdict(late, -math.inf, 0.9))

    for policy, slots in ("ducb4", 5e5), ("ducb4-long", 1e6):
        series = results["setup", *MEDIUM, policy]
        when, end = Estimate.of(_times_to_near_optimum(series)), series.curve("ends")[0, -1]
        late = Estimate.of(_final_rates(series))
        if when.runs:
            ours = f"after {when.text(',.0f')} slots"
            judged = INCONCLUSIVE if when.left_out else verdict(when, slots / 2, 2 * slots)
        else:
            ours, judged = f"not in {end:,.0f} slots", NO if end >= 2 * slots else INCONCLUSIVE
        yield claim(
            f"{RIVALS[policy]} within a tenth of the optimum, K = N = 15",
            f"after about {slots:,.0f} slots, or {slots * _SLOT_S:.0f} s",
            f"{ours}; {late.text()} of the optimal rate in the last tenth",
            judged,
        )


def verdict(ours: Estimate, low: float, high: float) -> str:
    """On a claim that the value lies from `low` to `high`."""
    if ours.ci_low is None or ours.ci_high is None:
        return INCONCLUSIVE
    if ours.ci_high < low or ours.ci_low > high:
        return NO
    return YES if low <= ours.ci_low and ours.ci_high <= high else INCONCLUSIVE


def convergence(results: Results) -> Iterator[Row]:
    """The measured slots to a stable configuration, beside the paper's bounds."""
    runs = {
        f"K = {k}, N = {n}": results["setup", k, n, "csm-mab"] for k, n in (LIGHT, MEDIUM, LOADED)
    }
    for setup, series in (runs | {"K = 10, dynamic": results["dynamic",]}).items():
        for stages in zip(*(outcome.settling for outcome in series.outcomes), strict=True):
            times = [np.inf if s["first_stable"] is None else s["first_stable"] for s in stages]
            median, most = np.quantile(times, [0.5, 0.95], method="higher")
            yield {
                "setup": setup,
                "change": f"{stages[0]['change']} at {stages[0]['slot']:,}",
                "median slots": _number(median, ",.0f"),
                "95% of runs": _number(most, ",.0f"),
                "t_min": _number(stages[0]["t_min"], ".1e"),
                "T(0.05)": _number(stages[0]["bound"], ".1e"),
            }


def markdown(rows: list[Row]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(str, row.values()) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _claim(what: str, paper: str, ours: str, agrees: str) -> Row:
    return {"what": what, "the paper": paper, "ours": ours, "agrees": agrees}


def _rates(series: Series) -> NDArray[np.float64]:
    """Runs x steps: the reward over its optimum, in the tenth of the run up to each step."""
    acks, optimum = (np.pad(series.curve(key), ((0, 0), (1, 0))) for key in ("acks", "optimum"))
    stops = np.arange(1, acks.shape[1])
    starts = np.maximum(0, stops - max(1, len(stops) // 10))
    rates: NDArray[np.float64] = (acks[:, stops] - acks[:, starts]) / (
        optimum[:, stops] - optimum[:, starts]
    )
    return rates


def _final_rates(series: Series) -> list[float]:
    return [float(run[-1]) for run in _rates(series)]


def _times_to_near_optimum(series: Series) -> list[float | None]:
    ends = series.curve("ends")[0]
    return [ends[near.argmax()] if near.any() else None for near in _rates(series) >= 0.9]


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else "not reached" if value == np.inf else format(value, form)
