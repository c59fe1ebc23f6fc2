"""Print users' text as text."""

import re
import sys


def printable(text: str) -> str:
    """Spell out control characters, so that a name or a note cannot drive the terminal."""
    return re.sub(
        r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: repr(found[0])[1:-1], text
    )


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
