"""The command that scores a policy."""

from typing import Annotated

import typer

from csm_lab.cli.options import SetOption, VerboseOption
from csm_lab.cli.sweep import OutOption, SchedulerOption, WorkersOption, play
from csm_lab.inputs.generator import RANDOM
from csm_lab.inputs.settings import parse_settings
from csm_lab.live.text import printable
from sdr_node.errors import InputError, RunError


def score(
    out: OutOption,
    policy: Annotated[
        str | None,
        typer.Argument(
            metavar="[POLICY]",
            help="Built in, or file.py:Class. [default: the rival with the highest mean]",
        ),
    ] = None,
    scenarios: Annotated[
        str, typer.Option(metavar="random:A..B", help="The generated scenarios to play.")
    ] = "random:1000..1049",
    against: Annotated[
        str | None,
        typer.Option(
            metavar="POLICIES",
            help="With commas between. [default: every built-in one but sounding and csm-field]",
        ),
    ] = None,
    changes: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    verbose: VerboseOption = False,
) -> None:
    """Score a policy against the built-in ones, on scenarios that nobody chose."""
    from csm_lab.cli.display import print_rows
    from csm_lab.reports.score import write_score_report
    from csm_lab.reports.score_sections import headline, scored_of, sections
    from csm_lab.scores.rivals import choose_policies
    from csm_lab.scores.tables import tabulate_scores
    from csm_lab.sweeps import generated
    from csm_lab.sweeps.folder import SweepCommand, claiming
    from csm_lab.sweeps.grid import files_of
    from csm_lab.sweeps.tables import tabulate, write_table

    seeds, policies = generated.parse_range(scenarios), choose_policies(policy, against)
    settings, axes = parse_settings(changes), {"policy": policies}
    if "policy" in settings:
        raise InputError("--set policy: name the policy after 'score', and its rivals in --against")
    points = generated.lay_out_generated(seeds, settings, axes)
    cells = [cell for point in points for cell in point.cells]
    command = SweepCommand.of("score", out, RANDOM, settings, axes, seeds)
    about = generated.describe_generated(seeds) + "".join(
        f" With {change}." for change in changes or []
    )
    with claiming(out, command, cells, files_of(points)) as folder:
        outcomes = play(folder, None, workers, scheduler).outcomes
        tables = tabulate_scores(points, tabulate(points, outcomes)[1], policy, settings)
        folder.make_way(outcomes)
        for name, rows in tables._asdict().items():
            write_table(rows, out / name, about)
        for section in sections(*tables):
            print(printable(f"{section.title}\n{section.text}"))
            print_rows(section.rows)
            if section.commands:
                print(printable("".join(f"  {line}\n" for line in section.commands)))
        print(printable(headline(tables.scores)))
        write_score_report(out, out / "report.html", None, "png")
    print(printable(f"The report is {out / 'report.html'}, and the tables are beside it"))
    if (own := scored_of(tables.scores))["failed"]:
        raise RunError(
            f"{own['policy']} failed in {own['failed']:,} of {len(seeds):,} scenarios, "
            "which count as 0. The same command tries these again."
        )
