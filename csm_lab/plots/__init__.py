"""Figures. They are drawn without pyplot, so they need no screen and share no state."""

import sys
from importlib.util import find_spec
from pathlib import Path

# Debian's matplotlib, which comes with GNU Radio, claims `mpl_toolkits` whenever Python starts.
# A newer matplotlib in a virtual environment would then load the older one's toolkits.
if (_toolkits := sys.modules.get("mpl_toolkits")) and (_own := find_spec("matplotlib")):
    _beside = Path(str(_own.origin)).parent.with_name("mpl_toolkits")
    _toolkits.__path__ = [str(_beside), *_toolkits.__path__]
