import gc
import os
import warnings
from pathlib import Path

import jax
import matplotlib
import pytest

import jaxconsensus as jc
from jaxconsensus._output import progress
from jaxconsensus._runtime import compiled, effort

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
        options.update(dict.fromkeys(["most", "most_with_emitters"], options["some"]))
        options.update(dict.fromkeys(["some", *effort.FOR_FEW_ROWS.values()], options["least"]))
        jax.config.update("jax_disable_most_optimizations", True)  # for the pure functions
        # The workers fill the cores already, so threads within each would only spin.
        os.environ.update(PJRT_NPROC="1", OPENBLAS_NUM_THREADS="1")
    gc.set_threshold(100_000)  # Tracing makes millions of small objects.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    os.environ["JAXCONSENSUS_CACHE"] = ""
    if hasattr(config, "cache"):
        (folder := config.cache.mkdir("programs")).chmod(0o700)
        os.environ["JAXCONSENSUS_CACHE"] = str(folder)


@pytest.fixture(autouse=True)
def no_notices_of_compilation(monkeypatch):
    """They depend on the machine's speed."""
    monkeypatch.setattr(progress, "_PATIENCE", float("inf"))


@pytest.fixture(autouse=True)
def room_for_compiled_code(request):
    """Linux gives a process 65,530 memory maps, and XLA crashes when programs have used them."""
    maps = Path("/proc/self/maps")
    if "slow" in request.keywords and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        compiled._program.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def double():
    """For tests of the pure functions. The rest run with JAX's default, single precision."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def every_compilation():
    events = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return events


@pytest.fixture
def compilations(every_compilation):
    """A list that grows each time that JAX compiles anything."""
    every_compilation.clear()
    return every_compilation


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "results.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if isinstance(options.get("correlations"), str):
            (tmp_path / "r.csv").write_text(options["correlations"], "utf-8")
            options["correlations"] = tmp_path / "r.csv"
        return jc.read(path, **options)

    return read


@pytest.fixture
def read_lines(read):
    """Reads a text in which a bar ends each line."""
    return lambda text, **options: read(text.replace("|", "\n"), **options)


@pytest.fixture
def choices_of():
    """The question that reading a source raises, and the results that each of its choices gives."""

    def choices_of(source, **options):
        with pytest.raises(jc.Question) as asked:
            jc.read(source, **options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return asked.value, [jc.read(source, **choice) for choice in asked.value.choices]

    return choices_of


@pytest.fixture
def saved(tmp_path):
    """Saves a text in which a bar ends each line, and gives its path."""

    def saved(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), "utf-8")
        return tmp_path / name

    return saved
