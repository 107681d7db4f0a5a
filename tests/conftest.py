import os

import jax
import matplotlib
import pytest

from jaxconsensus._runtime import effort

matplotlib.use("Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--full", action="store_true", help="add the slow tests, and optimise as usual"
    )


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "slow" in item.keywords and not config.getoption("full"):
            item.add_marker(pytest.mark.skip(reason="slow: runs with --full"))


def pytest_configure(config):
    """Compilation is most of the run. The workers share it, and a second run reuses it."""
    if not config.getoption("full"):
        options = effort.CPU_OPTIONS
        options.update(some=options["least"], most=options["some"])
    os.environ["JAXCONSENSUS_CACHE"] = ""
    if hasattr(config, "cache"):
        os.environ["JAXCONSENSUS_CACHE"] = str(
            config.cache.mkdir("programs").chmod(0o700) or config.cache.mkdir("programs")
        )


@pytest.fixture
def double():
    """For tests of the pure functions. The rest run with JAX's default, single precision."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """A list that grows each time that JAX compiles anything."""
    events = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)
