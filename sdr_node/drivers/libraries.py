"""Load the optional radio libraries, or say exactly how to get them."""

import importlib
import importlib.metadata
import subprocess
from typing import Any

import numpy as np

from sdr_node.drivers.device import Device
from sdr_node.errors import InputError

_SYSTEM_PYTHON = "/usr/bin/python3"


def load_iio() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    try:
        iio = importlib.import_module("iio")
        return iio, importlib.import_module("adi")
    except ModuleNotFoundError as error:
        problem, remedy = f"{error.name} is not installed", "pip install pyadi-iio 'pylibiio<1'"
    except (AttributeError, OSError, TypeError) as error:  # ctypes found no fitting library
        problem = f"pylibiio {_version('pylibiio')} finds no libiio to match ({error})"
        remedy = "apt-get install libiio0 && pip install 'pylibiio<1'"
    raise InputError(f"{problem}; run: {remedy}")


def load_gnuradio(part: str) -> Any:
    """A module of GNU Radio, such as `gr` or `uhd`."""
    try:
        return importlib.import_module(f"gnuradio.{part}")
    except ModuleNotFoundError as error:
        if error.name != "gnuradio":
            problem, remedy = f"GNU Radio lacks {error.name}", "apt-get install gnuradio"
        elif _system_has_gnuradio():
            problem = f"GNU Radio belongs to {_SYSTEM_PYTHON}, and this environment cannot see it"
            remedy = f"{_SYSTEM_PYTHON} -m venv --system-site-packages DIR, and install there"
        else:
            problem, remedy = "GNU Radio is not installed", "apt-get install gnuradio"
    except (ImportError, AttributeError) as error:
        problem = f"GNU Radio does not load beside numpy {np.__version__} ({error})"
        remedy = "pip install 'numpy<2' 'pyarrow<26'"
    raise InputError(f"{problem}; run: {remedy}")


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


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "(from the system)"


def _system_has_gnuradio() -> bool:
    try:
        line = [_SYSTEM_PYTHON, "-I", "-c", "import gnuradio"]
        return subprocess.run(line, capture_output=True, check=False).returncode == 0
    except OSError:
        return False
