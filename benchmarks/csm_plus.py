"""Every figure of docs/csm-plus.md. Usage: csm_plus.py DIR, a folder that it can resume in."""

import sys
from pathlib import Path

import numpy as np

from csm_lab.analysis.estimate import Estimate
from csm_lab.inputs.scenario import load_scenario, open_document
from csm_lab.live.progress import showing_progress
from csm_lab.paper.claims import markdown
from csm_lab.plots.canvas import new_figure, save
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.playing import run_cells
from csm_lab.sweeps.workers import Workers

FOLDER = Path(sys.argv[1])
FEW = 10
ERRORS = [0, 0.01, 0.02, 0.05, 0.1]
FORMS = {
    "throughput": ".3f",
    "final_value": ".3f",
    "late_switches_per_node": ".1f",
    "shared_share": ".4f",
    "collided_share": ".4f",
}
PARTS = {
    "nothing": {},
    "the survey": {"survey": 0},
    "the variance-aware index": {"variance_aware": False},
    "trades": {"trades": False},
    "the least gain": {"least_gain": 0},
    "thinning": {"thinning": 0},
}


def cells(channels, nodes, seeds=50, errors=0, **keys):
    keys = {"channels": channels, "nodes": nodes, "slots": 200_000, "policy": "csm-plus"} | keys
    keys["faults"] = {"miss": errors, "false_alarm": errors}
    return [Cell(load_scenario(keys, seed)) for seed in range(seeds)]


def measure(batch):
    with showing_progress(len(batch), "runs") as on_progress:
        outcomes = run_cells(batch, FOLDER, Workers(), on_progress)
    return {key: Estimate.of(each.figures[key] for each in outcomes) for key in FORMS}


def print_table(cases):
    found = {name: measure(batch) for name, batch in cases.items()}
    rows = [
        {"case": name} | {key: format(each[key].mean, form) for key, form in FORMS.items()}
        for name, each in found.items()
    ]
    print(markdown(rows), flush=True)


def chart_errors():
    figure = new_figure(10, 3.2)
    panels = dict(
        zip(["throughput", "shared_share", "collided_share"], figure.subplots(1, 3), strict=True)
    )
    for policy, colour in ("csm-plus", "C0"), ("csm-mab", "C1"):
        for nodes, style in (7, ".-"), (10, ".--"):
            found = [measure(cells(10, nodes, FEW, errors, policy=policy)) for errors in ERRORS]
            for key, axes in panels.items():
                means = [each[key].mean for each in found]
                axes.plot(
                    np.array(ERRORS) * 100,
                    means,
                    style,
                    color=colour,
                    label=f"{policy}, N = {nodes}",
                )
                axes.set(title=key, xlabel="misses and false alarms, % each")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    save(figure, FOLDER / "sensing-errors.png")


if __name__ == "__main__":
    churn = open_document("example:churn").values["presence"]
    redrawn = [{"slot": 100_000}]
    print_table(
        {
            **{
                f"{policy}, {k} x {n}": cells(k, n, policy=policy)
                for k, n in ((10, 7), (15, 15), (25, 25))
                for policy in ("csm-plus", "csm-mab")
            },
            "10 x 7, seeds 0 to 4": cells(10, 7, 5),
            "10 x 7, 1% errors": cells(10, 7, errors=0.01),
            "10 x 10": cells(10, 10),
            "10 x 10, 1% errors": cells(10, 10, errors=0.01),
            "example:churn": cells(10, 9, presence=churn),
            **{
                f"redrawn, window {slots:,}": cells(
                    10, 7, changes=redrawn, policy_options={"window": slots}
                )
                for slots in (20_000, 50_000)
            },
            "a rogue": cells(10, 7, rogues=[{"channel": 0}]),
            "a rogue in the control slots too": cells(
                10, 7, rogues=[{"channel": 0, "control": True}]
            ),
        }
    )
    print_table(
        {
            f"{k} x {n} without {part}": cells(k, n, FEW, policy_options=options)
            for k, n in ((10, 7), (25, 25))
            for part, options in PARTS.items()
        }
    )
    chart_errors()
