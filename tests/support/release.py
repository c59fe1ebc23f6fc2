"""What a release shows to its users, as plain values that can be stored and compared.

`tests/stored/pin.py` calls these on the release, and the tests call them on today's code.
"""

import hashlib
import inspect
import json
import os
import pkgutil
import shlex
import tempfile
import typing
from pathlib import Path

import msgspec
import typer

import csm_lab
import sdr_node
from csm_lab import pytest_plugin
from csm_lab.cli import app
from csm_lab.inputs.inventory import load_inventory
from csm_lab.inputs.scenario import load_scenario, open_document
from sdr_node.policy_loader import BUILT_IN

from tests.support.processes import COMMAND

EXPORT_COLUMNS = ["slot", "node", "held", "action", "channel", "ack", "status", "sensed"]


def differences(pinned, found, place=""):
    """Where `found` has lost or changed something of `pinned`. A table may gain keys."""
    if isinstance(pinned, dict) and isinstance(found, dict):
        for key, value in pinned.items():
            if key in found:
                yield from differences(value, found[key], f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(pinned, list) and isinstance(found, list) and len(pinned) == len(found):
        for index, pair in enumerate(zip(pinned, found, strict=True)):
            yield from differences(*pair, f"{place}/{index}")
    elif pinned != found or isinstance(pinned, bool) != isinstance(found, bool):
        yield f"{place} was {pinned!r}, and is {found!r}"


def export_digest(result):
    table = result.table().select(EXPORT_COLUMNS).to_pydict()
    return hashlib.sha256(json.dumps(table).encode()).hexdigest()


def measurements_digest(result):
    """Of the export's columns that come from phy/."""
    table = result.table()
    names = ["time_s", "snr_db", "crc_ok", *(n for n in table.column_names if "power_db" in n)]
    rounded = [[cell and round(cell, 4) for cell in table[name].to_pylist()] for name in names]
    return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()


def generated_digest(seed):
    keys = open_document(f"random:{seed}").values
    return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()[:16]


def policy_digest(keys):
    with tempfile.TemporaryDirectory() as folder:
        return export_digest(csm_lab.run(keys, folder, engine="local"))


def api():
    """The exported names, the fixture, and the built-in policies' classes."""
    found = {
        f"{package.__name__}.{name}": _describe(getattr(package, name))
        for package in (csm_lab, sdr_node)
        for name in package.__all__
    }
    found["run_scenario"] = _parameters(inspect.unwrap(pytest_plugin.run_scenario)(None))
    for path in BUILT_IN.values():  # its path and its options, and not how it works
        kind = pkgutil.resolve_name(path)
        assert issubclass(kind, sdr_node.Policy)
        found[path.replace(":", ".")] = {"init": _parameters(kind)}
    return found


def _describe(value):
    if not inspect.isclass(value):
        return _parameters(value)
    members = {
        name: _parameters(member) if inspect.isroutine(member) and callable(member) else {}
        for name, member in inspect.getmembers(value)
        if name[0] != "_"
        and not hasattr(Exception, name)
        and not inspect.isgetsetdescriptor(member)  # only a compiled class has these
    }
    bases = {base.__name__: True for base in value.__mro__[1:] if base.__name__[0] != "_"}
    own_init = inspect.isfunction(value.__init__) or issubclass(value, msgspec.Struct)
    return {"members": members, "bases": bases, "init": _parameters(value) if own_init else {}}


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # built into the interpreter
        return {}
    return {
        each.name: {
            "position": position if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.name,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for position, each in enumerate(parameters)
    }


def commands(command=None):
    """Every command, with its flags and arguments, their types and their defaults."""
    command = command or typer.main.get_command(app)
    found = {name: commands(each) for name, each in getattr(command, "commands", {}).items()}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in (each for each in command.params if each.expose_value):  # not Typer's own
        for name in [f"argument {arguments.index(each)}"] if each in arguments else each.opts:
            found[name] = {
                "type": _type_name(typing.get_type_hints(command.callback)[each.name]),
                "required": each.required,
                "default": None if each.default is None else str(each.default),
                "many": each.multiple or each.nargs != 1,
            }
    return found


def _type_name(kind):
    """Without its `| None`, or a Literal's choices, which may grow."""
    return (typing.get_args(kind)[0] if type(None) in typing.get_args(kind) else kind).__name__


def resolved_input(path):
    """What a scenario or an inventory means, with every default filled in."""
    loaded = load_inventory(path) if path.stem.startswith("inventory") else load_scenario(path)
    return json.loads(msgspec.json.encode(loaded))


def local_ssh(folder, home):
    """An environment whose `ssh` runs the host's command on this machine, in `home`."""
    folder.mkdir()
    scripts = {
        "ssh": f'cd {shlex.quote(str(home))}\nfor last; do :; done\nexec sh -c "$last"',
        "csm-mab": f'exec {shlex.join(COMMAND)} "$@"',
    }
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}


def read_json(path):
    return json.loads(Path(path).read_text())


def next_reply(socket):
    """The emulator's next message, without what depends on the clock.

    Keep-alives are dropped, and a report that came in parts is put together.
    """
    parts = []
    while True:
        frame = socket.recv()
        message = msgspec.msgpack.decode(frame[1:])
        if message[0] == "report" and not message[3]:
            parts.append(message)
        elif parts and message[0] == "report":
            records = b"".join(part[2] for part in [*parts, message])
            whole = ["report", parts[0][1], records, *message[3:]]
            return frame[:1] + msgspec.msgpack.encode(whole)
        elif message[0] != "alive":
            return frame
