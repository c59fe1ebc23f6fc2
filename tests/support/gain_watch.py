"""Watch a self-test's gains from inside its own process, so that no test has to race it."""

import os
from pathlib import Path


def watched(folder, hold_after=None):
    """An environment in which each TX gain that a Pluto takes is added to `folder`/gains.

    After `hold_after` of them the process waits until it is told to stop.
    """
    hook = f"import {__name__} as watch\nwatch.install({str(folder)!r}, {hold_after})\n"
    (folder / "sitecustomize.py").write_text(hook)
    (folder / "gains").touch()
    paths = [folder, Path(__file__).parents[2], *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}


def gains_in(folder):
    return list(map(float, Path(folder, "gains").read_text().split()))


def install(folder, hold_after):
    from sdr_node.drivers.pluto import PlutoStream

    set_gains = PlutoStream.set_gains

    def set_and_note(stream, *gains):
        set_gains(stream, *gains)
        with Path(folder, "gains").open("a") as file:
            file.write(f"{stream._sdr.tx_hardwaregain_chan0}\n")
        if len(gains_in(folder)) == hold_after:
            stream.stop.wait()

    PlutoStream.set_gains = set_and_note
