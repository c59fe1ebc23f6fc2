"""The `csm-mab` command. Each module here holds the subcommands for one kind of work."""

import gc
import os
import platform
import sys
from typing import Annotated

import typer

from csm_lab.cli.catalogue import ByTask, add_commands
from csm_lab.cli.options import VerboseOption
from csm_lab.launcher.agent import answer_one
from csm_lab.live.text import outlive_readers, show_diagnostics, warn
from sdr_node import compiled
from sdr_node.errors import InputError, RadioGoneError, RadioInUseError, RunError
from sdr_node.process.provenance import VERSION

#: With CSM_MAB_SERVICE set, these failures have statuses that systemd can tell from the others.
_SERVICE_STATUSES: dict[type, int] = {RadioInUseError: 2, RadioGoneError: 75}

app = typer.Typer(
    cls=ByTask,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
add_commands(app)
app.command("agent", hidden=True)(answer_one)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"csm-mab {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    verbose: VerboseOption = False,
) -> None:
    """Radios that learn to share spectrum with no controller and no messages."""


def main() -> None:
    if (system := platform.system()) != "Linux":
        warn(f"csm-mab runs on Linux, and this system is {system}; use a Linux machine, or a VM")
        sys.exit(2)
    gc.freeze()  # or exiting would take several collections through the loaded libraries
    if sys.stderr.isatty() and compiled.stale():
        warn("csm-mab: the source has changed, so it runs uncompiled until the next 'make install'")
    show_diagnostics()
    if sys.argv[1:] == ["agent"]:  # once for each request to a host, and typer is slow to set up
        return answer_one()
    outlive_readers()
    try:
        app(prog_name="csm-mab")
    except (InputError, RunError) as error:
        warn(f"csm-mab: {error}")
        special = _SERVICE_STATUSES if os.environ.get("CSM_MAB_SERVICE") else {}
        sys.exit(special.get(type(error), 2 if isinstance(error, InputError) else 1))
