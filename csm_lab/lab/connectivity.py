"""Measure which nodes hear each other on each channel, from a run in which they take turns."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from csm_lab.runs.sounding import measure_neighbours
from csm_lab.runs.timeline import Timeline
from sdr_node.diagnostics.checks import Check
from sdr_node.logs.events import ResponderExit
from sdr_node.logs.file import LogReader
from sdr_node.logs.responder import RESPONDER_FOLDER

TURNS = 5
#: Beyond about this, the stronger of two colliding packets is decoded.
_MOST_SPREAD_DB = 6.0


def check_connectivity(run_dir: Path) -> Iterator[Check]:
    timeline = Timeline(run_dir)
    nodes, found = timeline.nodes, measure_neighbours(timeline, 0, timeline.slots)
    heard, chances, acked, sent = found.heard, found.chances, found.acked, found.sent

    if (unknown := np.flatnonzero(sent.min(axis=1) == 0)).size:
        remedy = "look at its late or lost slots, and try again"
        yield Check(
            "turns", "fail", f"node {_list(unknown)} did not get to send on every channel", remedy
        )
    deaf = heard < chances / 2
    pairs = [
        f"nodes {one} and {other} on channel {_list(np.flatnonzero(hidden))}"
        for one, other in itertools.combinations(range(nodes), 2)
        if (hidden := deaf[one, other] | deaf[other, one]).any()
    ]
    values = {"heard_share": (heard / np.maximum(chances, 1)).round(2).tolist()}
    if pairs:
        remedy = "they will share channels unawares; take out attenuation between them"
        yield Check("hidden pairs", "fail", "; ".join(pairs), remedy, values)
    else:
        yield Check("hidden pairs", "ok", "none: every node hears every other", values=values)

    rates = acked.sum(axis=1) / np.maximum(sent.sum(axis=1), 1)
    finding = ", ".join(f"node {node} {rate:.0%}" for node, rate in enumerate(rates))
    remedy = "" if rates.all() else "raise the gain of a node that gets none"
    yield Check("ACKs", "fail" if remedy else "ok", finding, remedy)
    yield from _spread(run_dir)


def _spread(run_dir: Path) -> Iterator[Check]:
    paths = sorted((run_dir / RESPONDER_FOLDER).glob("*.log"))
    events = [event for path in paths for event in LogReader(path).index()[1]]
    exits = [event for event in events if isinstance(event, ResponderExit)]
    levels = {str(node): level for node, level in exits[-1].levels_dbfs.items()} if exits else {}
    if levels:
        strongest = max(levels, key=levels.__getitem__)
        weakest = min(levels, key=levels.__getitem__)
        spread = levels[strongest] - levels[weakest]
        finding = f"node {strongest} is {spread:.0f} dB over node {weakest} at the responder"
        remedy = "in a collision it would still get its ACK; even out tx_gain_db"
        wide = spread > _MOST_SPREAD_DB
        yield Check("power spread", "warn" if wide else "ok", finding, remedy * wide, levels)


def _list(numbers: "np.typing.NDArray[np.int64]") -> str:
    return ", ".join(map(str, numbers))
