import sys

import pytest

from channel_emulator.iq.usrp.host import usrp_environment
from sdr_node.errors import InputError


def test_the_virtual_usrp_is_refused_in_a_conda_environment(tmp_path, monkeypatch):
    (tmp_path / "conda-meta").mkdir()
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    with pytest.raises(InputError, match="this Python is conda's"):
        usrp_environment()
