import os
import shlex

import pytest
import typer
from typer.testing import CliRunner

from csm_lab.cli import app
from csm_lab.cli.catalogue import LAB_COMMANDS, TASKS

from tests.support.processes import csm_mab

GROUP = typer.main.get_command(app)
PATHS = [[name] for name, each in GROUP.commands.items() if not each.hidden and name != "lab"]
PATHS += [["lab", name] for name in GROUP.commands["lab"].commands]


def help_of(*path):
    done = CliRunner().invoke(app, [*path, "--help"], prog_name="csm-mab", terminal_width=80)
    assert done.exit_code == 0
    return done.output


def test_every_command_has_one_whole_line_under_its_task_and_single_roles_come_last():
    lines = [" ".join(line.split()) for line in (help_of() + help_of("lab")).splitlines()]
    entries = [each for own in TASKS.values() for each in own] + LAB_COMMANDS
    assert len(entries) == len(PATHS)
    assert all(f"{each.function.__name__} {each.line}" in lines for each in entries)
    assert help_of().strip().split("\n\n")[-1].startswith("Start one process")


@pytest.mark.parametrize("path", PATHS, ids=" ".join)
def test_every_command_has_an_example_that_it_accepts(path):
    words = shlex.split(help_of(*path).partition("\nExample:\n")[2])
    assert words[: len(path) + 1] == ["csm-mab", *path]
    command = GROUP.commands[path[0]]
    command = command.commands[path[1]] if path[1:] else command
    command.make_context(path[-1], words[len(path) + 1 :])  # which parses, and runs nothing


@pytest.mark.parametrize("name", ["doctor", "selftest", "silence"])
def test_a_radio_is_chosen_by_its_role(name):
    assert GROUP.commands[name].make_context(name, ["--role", "2"]).params["role"] == "2"
    assert "--radio" not in {flag for each in GROUP.commands[name].params for flag in each.opts}


def test_a_shell_completes_commands():
    asking = {"_CSM_MAB_COMPLETE": "complete_bash", "COMP_WORDS": "csm-mab sw", "COMP_CWORD": "1"}
    assert csm_mab(env=os.environ | asking).stdout.split() == ["sweep"]
