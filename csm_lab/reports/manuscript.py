"""A sweep for a paper: a PDF and a CSV for each panel, table.tex, and a paper.tex with them all."""

import hashlib
import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path

from csm_lab.plots import panels as plots
from csm_lab.plots.canvas import save
from csm_lab.plots.panels import Along, SweepPanel
from csm_lab.reports.sweep_answer import answer
from csm_lab.reports.sweep_results import SweepResults
from csm_lab.reports.tex_table import tables_of
from csm_lab.reports.tex_text import as_tex
from csm_lab.runs.authorship import check_refreshable, stamp_of
from csm_lab.runs.files import replacing, write_csv
from csm_lab.runs.naming import numbered
from sdr_node.errors import InputError
from sdr_node.process.reports import logger

_MOST_PANELS, _MOST_CURVE_SETTINGS = 200, 16
_REMEDY = "choose another folder for --latex"
_NUMBERS = ["mean", "ci_low", "ci_high", "runs", "left_out"]
_PAPER = r"""\documentclass[twocolumn]{article}
\usepackage{graphicx}
\usepackage{booktabs}
%% The columns of an IEEE paper.
\setlength{\textwidth}{7.16in}\setlength{\columnsep}{0.16in}\setlength{\textheight}{9.25in}
\setlength{\oddsidemargin}{-0.33in}\setlength{\topmargin}{-0.75in}
\extrafloats{400}\maxdeadcycles=1000\setlength{\belowcaptionskip}{4pt}
\makeatletter\setlength{\@fptop}{0pt}\setlength{\@dblfptop}{0pt}\makeatother
\begin{document}
\sloppy\raggedbottom
\section*{%(title)s}
%(answer)s

%(about)s

\input{table.tex}

%(figures)s\end{document}
"""


def write_manuscript(folder: Path, into: Path, labels: Mapping[str, str]) -> None:
    """Nothing is written if that would replace a file of the user's."""
    results, stamp = SweepResults(folder, labels), stamp_of([folder])
    regret = "pseudo_regret" if "pseudo_regret" in results.metrics else "regret"
    wanted = [results.score, "goodput_bps", "latency_median_s", "final_value", regret]
    metrics = [each for each in wanted if each in results.metrics] or [results.score]
    panels = _by_file(_panels(results, metrics, regret))
    for name in "table.tex", "paper.tex", *(f"{stem}.pdf" for stem in panels):
        check_refreshable(into / name, stamp, _REMEDY)
    for stem in panels:  # which has no place for a stamp, and goes with its PDF
        if os.path.lexists(into / f"{stem}.csv") and not (into / f"{stem}.pdf").exists():
            raise InputError(f"{into / stem}.csv already exists; {_REMEDY}")
    for stem, panel in panels.items():
        with plots.for_print():
            save(plots.alone(panel, plots.COLUMN_INCHES), into / f"{stem}.pdf", stamp)
        _write_numbers(into / f"{stem}.csv", panel)
    _write_tex(into / "table.tex", tables_of(results, metrics), stamp)
    figures = itertools.starmap(_figure, panels.items())
    texts = {"title": folder.absolute().name, "answer": answer(results), "about": results.about}
    parts = {key: as_tex(text) for key, text in texts.items()} | {"figures": "".join(figures)}
    _write_tex(into / "paper.tex", _PAPER % parts, stamp)


def _panels(results: SweepResults, metrics: list[str], regret: str) -> list[SweepPanel]:
    against = results.against(results.first_key, metrics)
    curves = results.over_time(["throughput", regret])
    if len(curves) > _MOST_CURVE_SETTINGS:
        logger.warning(
            f"There are {len(curves):,} settings, so their curves against time are left out. "
            "--figures saves them."
        )
        curves = []
    panels = [
        panel
        for found, order in ((against, metrics), (curves, ["throughput", regret]))
        for metric in order
        for own in found
        for panel in own
        if panel.metric == metric
    ]
    if len(panels) > _MOST_PANELS:
        raise InputError(
            f"--latex: that is {len(panels):,} panels, over the limit of {_MOST_PANELS}; give the "
            "key with the most values first, or sweep fewer"
        )
    return panels


def _by_file(panels: list[SweepPanel]) -> dict[str, SweepPanel]:
    """Under names that need no care in LaTeX."""
    named: dict[str, SweepPanel] = {}
    for panel in panels:
        text = f"{panel.metric} against {panel.key} {'at' if panel.setting else ''} {panel.setting}"
        text = re.sub(r"(?<=\d)\.(?=\d)", "p", text.replace("= -", "minus "))
        stem = "-".join(re.findall("[a-z0-9]+", text.lower()))[:120]
        named[next(each for each in numbered(stem) if each not in named)] = panel
    return named


def _write_numbers(path: Path, panel: SweepPanel) -> None:
    has_lines = panel.key != "policy"
    rows = (
        [
            *([line.label] if has_lines else []),
            row[panel.key],
            panel.metric,
            *map(row.get, _NUMBERS),
        ]
        for line in panel.lines
        for row in line.rows
    )
    write_csv(path, [*(["line"] if has_lines else []), panel.key, "metric", *_NUMBERS], rows)


def _figure(stem: str, panel: SweepPanel) -> str:
    spread = "bands" if panel.along is Along.SLOTS else "bars"
    caption = (
        f"{panel.metric_label[0].upper()}{panel.metric_label[1:]} "
        f"{'by' if panel.along is Along.NAMES else 'against'} {panel.key_label or panel.key}"
        f"{', at ' if panel.setting else ''}{panel.setting}. The {spread} are 95% intervals."
    )
    size = r"width=\columnwidth,height=0.85\textheight,keepaspectratio"
    return (
        f"\\begin{{figure}}[!htbp]\n\\centering\n\\includegraphics[{size}]{{{stem}.pdf}}\n"
        f"\\caption{{{as_tex(caption)}}}\n\\label{{fig:{stem}}}\n\\end{{figure}}\n\n"
    )


def _write_tex(path: Path, body: str, stamp: str) -> None:
    """Its first line has a digest of the rest, which shows whether the user has edited it."""

    def first_line(rest: bytes) -> bytes:
        return f"% {stamp}; contents {hashlib.sha256(rest).hexdigest()[:8]}".encode()

    if path.exists():
        line, _, rest = path.read_bytes().partition(b"\n")
        if line != first_line(rest):
            logger.warning(
                f"{path} has been edited, so it is left as it is; to renew it, delete it"
            )
            return
    with replacing(path, ".tex") as draft:
        draft.write_bytes(first_line(body.encode()) + b"\n" + body.encode())
