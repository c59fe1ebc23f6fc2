import sys

import numpy as np
import pytest

from sdr_node.drivers.device import Device
from sdr_node.drivers.libraries import check_libraries, load_gnuradio
from sdr_node.errors import InputError

#: What Debian 12's GNU Radio does beside numpy 2, in short. `.ci/installs` tries the real one.
BUILT_WITH_NUMPY_1 = """
import sys
print("A module that was compiled using NumPy 1.x cannot be run in", file=sys.stderr)
print("AttributeError: _ARRAY_API not found", file=sys.stderr)
raise ImportError("initialization failed")
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Put a package of the given source in the place of a library."""
    replaced = []

    def loaded():
        return [name for name in sys.modules if name.partition(".")[0] in replaced]

    def stand_in(package, source, **modules):
        (tmp_path / package).mkdir()
        for name, text in {"__init__": source, **modules}.items():
            (tmp_path / package / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
        replaced.append(package)
        for name in loaded():
            monkeypatch.delitem(sys.modules, name)

    yield stand_in
    for name in loaded():
        del sys.modules[name]


def refusal(driver):
    with pytest.raises(InputError) as caught:
        check_libraries(Device(driver=driver))
    return str(caught.value)


@pytest.mark.parametrize(
    ("driver", "package", "source", "remedy"),
    [
        ("pluto", "iio", "import absent", "pip install pyadi-iio 'pylibiio<1'"),
        ("pluto", "iio", "raise AttributeError('undefined symbol')", "pip install 'pylibiio<1'"),
        ("gnuradio-zeromq", "gnuradio", "", "apt-get install gnuradio"),
    ],
)
def test_a_missing_or_mismatched_library_gives_its_remedy(
    stand_in, driver, package, source, remedy
):
    stand_in(package, source)
    assert refusal(driver).endswith(remedy)


@pytest.mark.parametrize(
    ("driver", "package", "source", "wanted"),
    [
        ("pluto", "iio", "raise AttributeError('undefined symbol')", "'pylibiio<1'"),
        ("gnuradio-uhd", "gnuradio", "", "gnuradio-uhd"),
        ("gnuradio-uhd", "gnuradio", "raise ModuleNotFoundError(name='gnuradio')", "gnuradio"),
    ],
)
def test_in_a_conda_environment_the_remedy_is_condas(
    stand_in, tmp_path, driver, package, source, wanted
):
    stand_in(package, source, gr="version = str")
    (tmp_path / "conda-meta").mkdir()
    assert refusal(driver).endswith(f"run: conda install -c conda-forge {wanted}")


def test_a_gnuradio_built_with_numpy_1_is_named_in_one_line(stand_in, capsys):
    stand_in("gnuradio", "", gr=BUILT_WITH_NUMPY_1)
    assert refusal("gnuradio-zeromq") == (
        f"this GNU Radio was built with numpy 1, and does not load beside numpy {np.__version__}; "
        "run: pip install 'numpy<2' 'pyarrow<26' scipy matplotlib"
    )
    assert not capsys.readouterr().err


def test_numpy_is_not_blamed_for_another_fault(stand_in):
    stand_in("gnuradio", "", gr="raise ImportError('libvolk.so: cannot open')")
    message = refusal("gnuradio-zeromq")
    assert "libvolk.so" in message
    assert "numpy" not in message


def test_what_a_gnuradio_that_loads_prints_is_passed_on(stand_in, capsys):
    stand_in("gnuradio", "", gr="import sys; sys.stderr.write('a warning')")
    load_gnuradio("gr")
    assert capsys.readouterr().err == "a warning"
