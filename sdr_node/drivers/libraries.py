"""Load the optional radio libraries, or say exactly how to get them."""

import contextlib
import importlib
import io
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from sdr_node.drivers.device import Device
from sdr_node.errors import InputError

_SYSTEM_PYTHON = "/usr/bin/python3"
#: With scipy and matplotlib named, pip also takes those back to versions that allow numpy 1.
_TO_NUMPY_1 = "pip install 'numpy<2' 'pyarrow<26' scipy matplotlib"


def load_iio() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    try:
        iio = importlib.import_module("iio")
        return iio, importlib.import_module("adi")
    except ModuleNotFoundError as error:
        problem, remedy = f"{error.name} is not installed", "pip install pyadi-iio 'pylibiio<1'"
    except (AttributeError, OSError, TypeError) as error:  # ctypes found no fitting library
        problem = f"pylibiio {_version('pylibiio')} finds no libiio to match ({error})"
        remedy = _install("libiio0 && pip install 'pylibiio<1'", conda="'pylibiio<1'")
    raise InputError(problem, f"run: {remedy}")


def load_gnuradio(part: str) -> Any:
    """A module of GNU Radio, such as `gr` or `uhd`."""
    package = "gnuradio-core" if part in ("gr", "blocks") else f"gnuradio-{part}"
    remedy = _install("gnuradio", conda=package)
    try:
        # numpy prints pages of tracebacks at a mismatch, and the error itself does not name it.
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            module = importlib.import_module(f"gnuradio.{part}")
    except ModuleNotFoundError as error:
        if error.name != "gnuradio":
            problem = f"GNU Radio lacks {error.name}"
        elif not _in_conda() and _system_has_gnuradio():
            problem = f"GNU Radio belongs to {_SYSTEM_PYTHON}, and this environment cannot see it"
            remedy = f"{_SYSTEM_PYTHON} -m venv --system-site-packages DIR, and install there"
        else:
            problem = "GNU Radio is not installed"
            remedy = _install("gnuradio", conda="gnuradio")
    except (ImportError, AttributeError) as error:
        if "_ARRAY_API" in f"{printed.getvalue()}{error}":
            problem = (
                "this GNU Radio was built with numpy 1, and does not load beside "
                f"numpy {np.__version__}"
            )
            remedy = _TO_NUMPY_1
        else:
            problem = f"GNU Radio does not load ({error})"
            remedy = _install("--reinstall gnuradio", conda=f"--force-reinstall {package}")
    else:
        sys.stderr.write(printed.getvalue())
        return module
    raise InputError(problem, f"run: {remedy}")


def load_pmt() -> Any:
    """GNU Radio's message types, which are a package of their own."""
    load_gnuradio("gr")
    return importlib.import_module("pmt")


def check_libraries(device: Device) -> dict[str, str]:
    """Load all that the device's driver needs, and return the versions."""
    versions = {}
    if device.speaks_iio:
        iio, adi = load_iio()
        versions = {"libiio": "{}.{}".format(*iio.version), "pyadi-iio": adi.__version__}
    if device.driver != "pluto":
        versions["gnuradio"] = load_gnuradio("gr").version()
        load_gnuradio(device.driver.partition("-")[2] or "iio")
    return versions


def _in_conda() -> bool:
    return Path(sys.base_prefix, "conda-meta").is_dir()


def _install(debian: str, conda: str) -> str:
    """The command that installs a library where this interpreter will find it."""
    return f"conda install -c conda-forge {conda}" if _in_conda() else f"apt-get install {debian}"


def _version(package: str) -> str:
    from importlib import metadata  # slow to load, and needed only for an error

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(from the system)"


def _system_has_gnuradio() -> bool:
    try:
        line = [_SYSTEM_PYTHON, "-I", "-c", "import gnuradio"]
        return subprocess.run(line, capture_output=True, check=False).returncode == 0
    except OSError:
        return False
