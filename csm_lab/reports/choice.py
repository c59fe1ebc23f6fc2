"""Which page a folder gets."""

from pathlib import Path

from csm_lab.reports.runs import write_report
from csm_lab.reports.score import SCORES_FILE, write_score_report
from csm_lab.reports.sweep import write_sweep_report
from csm_lab.runs.manifest import JOURNAL_FILE
from sdr_node.errors import InputError


def write_report_of(folders: list[Path], page: Path, figures: Path | None, suffix: str) -> None:
    """Of runs, or of one sweep or score."""
    if not any((folder / JOURNAL_FILE).exists() for folder in folders):
        write_report(folders, page, figures, suffix)
    elif len(folders) > 1:
        raise InputError("a sweep has a report to itself; name only its folder")
    elif (folders[0] / SCORES_FILE).exists():
        write_score_report(folders[0], page, figures, suffix)
    else:
        write_sweep_report(folders[0], page, figures, suffix)
