import sys

import pytest

from sdr_node.drivers.device import Device
from sdr_node.drivers.libraries import check_libraries
from sdr_node.errors import InputError


@pytest.mark.parametrize(
    ("driver", "module", "source", "remedy"),
    [
        ("pluto", "iio", "import absent", "pip install pyadi-iio 'pylibiio<1'"),
        ("pluto", "iio", "raise AttributeError('undefined symbol')", "pip install 'pylibiio<1'"),
        ("gnuradio-zeromq", "gnuradio", "raise ImportError('_ARRAY_API')", "pip install 'numpy<2'"),
        ("gnuradio-zeromq", "gnuradio", "", "apt-get install gnuradio"),
    ],
)
def test_a_missing_or_mismatched_library_gives_its_remedy(
    tmp_path, monkeypatch, driver, module, source, remedy
):
    (tmp_path / f"{module}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in sys.modules if name.partition(".")[0] == module]:
        monkeypatch.delitem(sys.modules, name)
    with pytest.raises(InputError, match=remedy):
        check_libraries(Device(driver=driver))
    sys.modules.pop(module, None)
