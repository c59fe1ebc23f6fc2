import json
import subprocess

import pytest
from hypothesis import HealthCheck, settings

from tests.support.isolation import shared_loopback
from tests.support.processes import COMMAND

pytest_plugins = ["pytester"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that lacks what it needs")
    parser.addoption(
        "--soak", default="29,39,56,73", help="the seeds of the soak test, as 3,17 or 0..299"
    )


def pytest_collection_modifyitems(items):
    """The quick ones go last, so that no core waits at the end for another's slow tests."""
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if (
        report.skipped
        and item.config.getoption("no_skips")
        and not any(inputs in report.longrepr[2] for inputs in ("recordings", "traces"))
    ):
        report.outcome, report.longrepr = "failed", report.longrepr[2]
    return report


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture
def start():
    """Start the command in the background. Whatever still runs at the end is killed."""
    started = []

    def start(*arguments, command=COMMAND, **more):
        line = command + list(map(str, arguments))
        pipe = subprocess.PIPE
        started.append(subprocess.Popen(line, stdout=pipe, stderr=pipe, text=True, **more))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def isolated():
    with shared_loopback() as prefix:
        yield prefix


@pytest.fixture
def write_scenario(tmp_path):
    def write(more="", **keys):
        keys = {"channels": 4, "nodes": 3, "slots": 3000, **keys}
        path = tmp_path / "scenario.toml"
        path.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items()) + more)
        return path

    return write
