"""The tests run against the installed package, never the unbuilt sources beside them."""

import contextlib
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]


def pytest_configure():
    if missing := [name for name in ("ldpde", "hypothesis") if find_spec(name) is None]:
        raise pytest.UsageError(
            f"{missing[0]} is not installed for this Python. Run `python3 run.py test`, which "
            'builds ldpde and runs the tests, or `pip install ".[test]"` before pytest.'
        )
    # A shell's background job ignores Ctrl-C, and the tests that send one would wait for ever.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    from hypothesis import HealthCheck, settings

    settings.register_profile(
        "seeded",
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=[HealthCheck.too_slow],
    )
    settings.load_profile("seeded")


def pytest_generate_tests(metafunc):
    if "each_instruction_set" in metafunc.fixturenames:
        from ldpde import _core

        metafunc.parametrize("each_instruction_set", _core.instruction_sets(), indirect=True)


@pytest.fixture(scope="module")
def each_instruction_set(request):
    from ldpde import _core

    before = _core.instruction_set()
    _core.use_instruction_set(request.param)
    yield
    _core.use_instruction_set(before)


@pytest.fixture(scope="session", autouse=True)
def _outside_the_checkout(tmp_path_factory):
    """So that the processes which tests start find the installed package too."""
    with contextlib.chdir(tmp_path_factory.mktemp("cwd")):
        yield


@pytest.fixture(scope="module")
def cluster():
    """A client of Dask, with two worker processes on this machine."""
    import dask
    import distributed

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
