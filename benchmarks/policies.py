"""Every built-in policy in the easy cases and the hard ones, as docs/choosing.md has them.

Usage: policies.py DIR TRACES [TABLE ...] [POLICY ...]

It can resume in DIR. TRACES is a folder with tutornet.k7.gz and grenoble.k7.gz, and a TABLE is
`cases`, `hard`, `settling`, `parts` or `selfish`. Naming policies leaves the others out of the
first two. csm-field-v2 was tuned on these cases with seeds from 1,000 on, and never on Grenoble.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import csm_lab
from csm_lab import InputError
from csm_lab.analysis.estimate import Estimate
from csm_lab.inputs.scenario import load_scenario
from csm_lab.live.progress import showing_progress
from csm_lab.paper.claims import markdown
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.playing import run_cells
from csm_lab.sweeps.workers import Workers

FOLDER, TRACES = map(Path, sys.argv[1:3])
SEEDS = range(10)
FULL = {"channels": 25, "nodes": 25}
V2 = "csm-field-v2"
POLICIES = {
    V2: {},
    "csm-plus": {},
    "selfish-thompson": {"decision_slots": 16},
    "selfish-ucb": {},
    "csm-mab": {},
    "d-csm-mab": {},
    "cfl": {},
    "ducb4": {},
    "ducb4-long": {},
    "oracle": {},
}
CHOSEN = [name for name in POLICIES if name in sys.argv[3:]] or list(POLICIES)
#: Thompson sampling's, where the channels change.
MEMORY = {"redrawn": 1500, "primary users": 4000, "Tutornet": 4000, "Grenoble": 4000}


def alike(seed):
    rng = np.random.default_rng(seed)
    return FULL | {"means": 0.8 * rng.random(25) + 0.2 * rng.random((25, 25))}


def traced(name, nodes, channels, **more):
    trace = {"file": TRACES / f"{name}.k7.gz"} | more
    return {"channels": channels, "nodes": nodes, "trace": trace}


USERS = [{"channel": k, "busy_slots": 200, "idle_slots": 800} for k in range(10)]
CASES = {
    "5,000 slots": {"slots": 5000},
    "20,000 slots": {"slots": 20_000},
    "200,000 slots": {},
    "25 x 25": FULL,
    "25 x 25, alike": alike,
    "redrawn": {"changes": [{"slot": slot} for slot in range(20_000, 200_000, 20_000)]},
    "primary users": {"primary_users": USERS},
    "20% misses": {"faults": {"miss": 0.2}},
    "14 nodes": {"nodes": 14},
    "Tutornet, 16 x 10": traced("tutornet", 10, 16),
    "Tutornet, 16 x 10, reach": traced("tutornet", 10, 16, reach=0.1),
    "Tutornet, 8 x 16, reach": traced("tutornet", 16, 8, reach=0.1),
    "Grenoble, 8 x 16, reach": traced("grenoble", 16, 8, reach=0.1),
}


def short_stays(seed):
    rng, presence = np.random.default_rng(seed), []
    for node in range(7):
        edges = np.cumsum(50 + rng.exponential([750, 1500] * 40).astype(int))
        stays = edges[edges < 30_000].tolist()
        presence += [
            {"node": node, "join": a, "leave": b}
            for a, b in zip(stays[::2], [*stays[1::2], 30_000], strict=False)
        ]
    return {"presence": presence}


def exposed(seed):
    harms = np.triu(np.random.default_rng([seed, 1]).random((9, 9)) < 0.2, 1)
    return {"channels": 6, "nodes": 9, "network": {"harms": harms | harms.T}}


def one_good(seed):
    means = 0.1 + 0.3 * np.random.default_rng(seed).random((15, 20))
    return {"channels": 20, "nodes": 15, "slots": 5000, "means": means + 0.6 * (np.arange(20) == 0)}


#: Of 30,000 slots, unless they say otherwise.
HARD = {
    "short stays": short_stays,
    "false alarms": lambda seed: short_stays(seed) | {"faults": {"false_alarm": 0.3}},
    "wide band": {"channels": 64, "nodes": 4},
    "poor links": lambda seed: {"means": 0.1 * np.random.default_rng(seed).random((7, 10))},
    "exposed": exposed,
    "short bursts": {
        "primary_users": [each | {"busy_slots": 10, "idle_slots": 10} for each in USERS]
    },
    "one good channel": one_good,
}
#: What is taken out of csm-field-v2, how, and the case that it is there for.
PARTS = [
    ("the survey", {"survey": False}, "20,000 slots"),
    ("trades", {"trades": False}, "200,000 slots"),
    ("taking turns", {"patience": 10**9}, "14 nodes"),
    ("hearing", "NoHearing", "false alarms"),
    ("harm", "NoHarm", "exposed"),
    ("the prior", "NoPrior", "poor links"),
    ("dispersion", "NoDispersion", "short bursts"),
]
VARIANTS = Path(__file__).with_name("field_parts.py")


def cells(case, policy, options=None, seeds=SEEDS):
    """Empty where the policy refuses the case. Those of csm-field-v2 have curves, of two halves."""
    keys, steps = (CASES | HARD)[case], 2 if policy == V2 else 0
    common = {"channels": 10, "nodes": 7, "slots": 30_000 if case in HARD else 200_000}
    common |= {"policy": policy, "policy_options": options or POLICIES.get(policy, {})}
    if policy == "selfish-thompson" and case in HARD:
        common["policy_options"] = {}
    elif policy == "selfish-thompson" and (memory := MEMORY.get(case.partition(",")[0])):
        common["policy_options"] = POLICIES[policy] | {"memory": memory}
    try:
        return [
            Cell(load_scenario(common | (keys(seed) if callable(keys) else keys), seed), steps)
            for seed in seeds
        ]
    except InputError:
        if steps or policy not in POLICIES:
            raise
        return []


def run(batches):
    every = [cell for batch in batches.values() for cell in batch]
    with showing_progress(len(every), "runs") as on_progress:
        outcomes = iter(run_cells(every, FOLDER, Workers(), on_progress))
    return {name: [next(outcomes) for _ in batch] for name, batch in batches.items()}


def text(outcomes, key="throughput"):
    if not outcomes or all(each.error for each in outcomes):
        return "fails" if outcomes else "-"
    return Estimate.of(each.figures.get(key) for each in outcomes).text()


def compare(names, policies):
    found = run({(case, name): cells(case, name) for case in names for name in policies})
    return found, [
        {"case": case} | {name: text(found[case, name]) for name in policies} for case in names
    ]


def cases():
    found, rows = compare(CASES, CHOSEN)
    shares = {name: text(found["14 nodes", name], "least_share") for name in CHOSEN}
    return [*rows, {"case": "14 nodes: `least_share`"} | shares]


def hard():
    rivals = V2, "selfish-thompson", "selfish-ucb"
    return compare(HARD, [name for name in CHOSEN if name in rivals])[1]


def settling():
    """The worst runs. Collisions are after the first tenth, and moves in the second half."""
    steady = "200,000 slots", "25 x 25", "25 x 25, alike"
    return [
        {
            "case": case,
            "data that collided": f"{max(each.figures['collided_share'] for each in runs):.3%}",
            "most moves of a node": max(b - a for each in runs for a, b in each.curves.switches),
        }
        for case, runs in run({case: cells(case, V2) for case in steady}).items()
    ]


def parts():
    rows = []
    for part, how, case in PARTS:
        variant = (f"{VARIANTS}:{how}", None) if isinstance(how, str) else (V2, how)
        seeds = range(40) if case in HARD else SEEDS
        found = run({"with": cells(case, V2, None, seeds), "without": cells(case, *variant, seeds)})
        key = "least_share" if part == "taking turns" else "throughput"
        figures = {name: text(outcomes, key) for name, outcomes in found.items()}
        gain = Estimate.of(
            a.figures[key] - b.figures[key] for a, b in zip(*found.values(), strict=True)
        )
        rows.append({"part": part, "case": case} | figures | {"gain": gain.text("+.3f")})
    return rows


def selfish():
    """One node's ACKs over the mean node's, beside seven selfish ones on four channels."""
    rows = []
    for ours in V2, f"{VARIANTS}:NoSilence":
        row = {"policy": ours.rpartition(":")[2]}
        for rival in "selfish-ucb", "selfish-thompson":
            keys = {"channels": 4, "nodes": 8, "slots": 30_000, "policy": [ours] + [rival] * 7}
            with tempfile.TemporaryDirectory() as folder:
                runs = [
                    csm_lab.run(keys, Path(folder, str(n)), engine="local", seed=n) for n in SEEDS
                ]
                acks = [[node["acks"] for node in each.summary["per_node"]] for each in runs]
            shares = [each[0] / np.mean(each) for each in acks]
            row[rival] = (
                f"{Estimate.of(shares).text()}, under 0.25 in {sum(x < 0.25 for x in shares)}"
            )
        rows.append(row)
    return rows


if __name__ == "__main__":
    tables = {each.__name__: each for each in (cases, hard, settling, parts, selfish)}
    if unknown := set(sys.argv[3:]) - {*tables, *POLICIES}:
        sys.exit(f"there is no table or policy {unknown.pop()}")
    for name in [name for name in tables if name in sys.argv[3:]] or tables:
        print(markdown(tables[name]()), flush=True)
