"""Write the page, and its figures as files."""

import base64
import io
import os
from collections.abc import Callable
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from csm_lab.analysis.bounds import DELTA
from csm_lab.plots import runs as plots
from csm_lab.plots.canvas import render, save
from csm_lab.runs.files import replacing
from csm_lab.runs.overview import Overview, overview
from csm_lab.runs.summary import MEANINGS
from csm_lab.runs.timeline import Timeline
from sdr_node.provenance import VERSION

_SECTIONS: list[tuple[str, str, Callable[[Overview], Figure | None]]] = [
    (
        "Who held which channel",
        "Numbers are nodes. White is free, and black shared.",
        plots.occupancy,
    ),
    ("Throughput", "The gap between the two curves is what the protocol costs.", plots.throughput),
    ("Potential", "The channels that nodes would rather have, summed over nodes.", plots.potential),
    ("Switches", "Moves to a channel other than the last one held.", plots.switches),
    ("Learned means", "From data that had its channel to itself.", plots.means),
    ("Where the slots went", "Collided data met another node's transmission.", plots.usage),
    (
        "The last swap",
        "Slot by slot; the lines are the held channels of those who move.",
        plots.swap,
    ),
    ("Radio health", "Each node's view of the beacon.", plots.health),
]


def write_report(run_dirs: list[Path], page: Path, figures: Path | None, suffix: str) -> None:
    """With `figures`, each is also saved in that folder."""
    timelines = [Timeline(run_dir) for run_dir in run_dirs]

    def embed(figure: Figure | None, name: str) -> str | None:
        if figure is None:
            return None
        if figures:
            save(figure, figures / f"{name}.{suffix}")
        render(figure, picture := io.BytesIO(), "png")
        return base64.b64encode(picture.getvalue()).decode()

    with replacing(page, ".html", ".htm") as draft:
        runs = list(map(overview, _labels(run_dirs), timelines))
        prefixes = [f"run{n + 1}-" if len(runs) > 1 else "" for n in range(len(runs))]
        sections = [
            (title, caption, pictures)
            for title, caption, draw in _SECTIONS
            if any(
                pictures := [
                    embed(draw(run), prefix + draw.__name__)
                    for run, prefix in zip(runs, prefixes, strict=True)
                ]
            )
        ]
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        environment.filters["number"] = lambda value, form=",": (
            "-" if value is None else format(value, form)
        )
        template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
        text = environment.from_string(template).render(
            runs=runs,
            sections=sections,
            comparison=embed(plots.comparison(runs), "comparison") if len(runs) > 1 else None,
            meanings=MEANINGS,
            delta=DELTA,
            version=VERSION,
        )
        draft.write_text(text, "utf-8", "replace")


def _labels(run_dirs: list[Path]) -> list[str]:
    """The shortest ends of their paths that tell them apart."""
    paths = [Path(os.path.abspath(run_dir)) for run_dir in run_dirs]
    common = os.path.commonpath([path.parent for path in paths])
    return [str(path.relative_to(common)) for path in paths]
