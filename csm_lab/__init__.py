"""Running and reading experiments. The names here are the whole public API."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

if os.name != "posix":  # before an import of fcntl fails with no word of the cause
    raise ImportError("csm-mab runs on Linux; use a Linux machine, or a VM")

# Debian's matplotlib, which comes with GNU Radio, claims `mpl_toolkits` whenever Python starts.
# A newer matplotlib in a virtual environment would then load the older one's toolkits. This stands
# here so that it comes before every import of matplotlib.
if (_toolkits := sys.modules.get("mpl_toolkits")) and (_own := find_spec("matplotlib")):
    _beside = Path(str(_own.origin)).parent.with_name("mpl_toolkits")
    _toolkits.__path__ = [str(_beside), *_toolkits.__path__]

from csm_lab.api import Result, open_run, parallel_env, run
from sdr_node.errors import InputError, RunError

__all__ = ["InputError", "Result", "RunError", "open_run", "parallel_env", "run"]
