"""Names for what the user gave none."""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path

from csm_lab.inputs.document import EXAMPLE
from csm_lab.inputs.generator import RANDOM
from sdr_node.errors import InputError, os_errors_as


def numbered(stem: str) -> Iterator[str]:
    """`stem`, `stem-2`, `stem-3` and so on."""
    return itertools.chain([stem], (f"{stem}-{count}" for count in itertools.count(2)))


def fresh_folder(scenario: str, make: bool = True) -> Path:
    """Making it is what keeps another run, started in the same second, from choosing it too."""
    label = Path(scenario.removeprefix(EXAMPLE)).stem.replace(RANDOM, "random-")
    stem = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}"
    paths = (Path("runs", name) for name in numbered(stem))
    return next(path for path in paths if (_made(path) if make else not path.exists()))


def _made(folder: Path) -> bool:
    with os_errors_as(InputError, f"cannot start a run in {folder}"):
        folder.parent.mkdir(exist_ok=True)
        try:
            folder.mkdir()
        except FileExistsError:
            return False
    return True
