"""What a user sees during a long wait, on standard error."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_PATIENCE = 3.0  # seconds of compiling before anything is said
_PAUSE = 1.0  # Compilations that are closer together than this are one wait.
_TICK = 0.25


def say(line: str) -> None:
    """A closed or full standard error must not stop the work."""
    if sys.stderr:
        with contextlib.suppress(OSError, ValueError), above_the_bars():
            print(f"{line}\n", end="", file=sys.stderr, flush=True)  # One write: threads share it.


def _on_a_terminal() -> bool:
    return bool(sys.stderr and not sys.stderr.closed and sys.stderr.isatty())


@contextlib.contextmanager
def above_the_bars() -> Iterator[None]:
    """Lift the progress bars while lines are printed."""
    if not _on_a_terminal():
        yield
        return
    from tqdm import tqdm

    with tqdm.external_write_mode():
        yield


@contextlib.contextmanager
def _ticking(tick: Callable[[], object]) -> Iterator[None]:
    finished = threading.Event()

    def keep_time() -> None:
        while not finished.wait(_TICK):
            tick()

    clock = threading.Thread(target=keep_time, daemon=True)
    clock.start()
    try:
        yield
    finally:
        finished.set()
        clock.join()


class _Wait:
    """The compilations that a user is waiting for, in any thread."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.running: list[tuple[str, Path | None]] = []  # each with the folder that will keep it
        self.began = self.ended = -float("inf")
        self.explained = False
        self.named: set[str] = set()

    def begin(self, what: str, kept_in: Path | None) -> None:
        with self.lock:
            if not self.running and time.monotonic() - self.ended > _PAUSE:
                self.began, self.named = time.monotonic(), set()
            self.running.append((what, kept_in))

    def end(self, what: str, kept_in: Path | None) -> None:
        with self.lock:
            self.running.remove((what, kept_in))
            self.ended = time.monotonic()

    def status(self) -> str:
        """The words for a progress bar."""
        with self.lock:
            names = " and ".join(dict.fromkeys(what for what, _ in self.running))
            kept = all(kept_in for _, kept_in in self.running)
        how_often = "this happens once" if kept else "once in each process"
        return f"compiling ({how_often}) {names}" if names else ""

    def report(self, what: str, kept_in: Path | None) -> None:
        """Name a compilation once, unless a bar does: a line would break into a growing table."""
        with self.lock:
            if _bars or time.monotonic() - self.began < _PATIENCE or what in self.named:
                return
            self.named.add(what)
            explained, self.explained = self.explained, True
        if not explained and kept_in:
            say(f"Compiling {what}. This happens once: the code is kept in {kept_in}.")
        elif not explained:
            say(f"Compiling {what}. This happens once in each process, as no cache can keep it.")
        else:
            say(f"Compiling {what}.")


_wait = _Wait()
_bars: list[object] = []


@contextlib.contextmanager
def compiling(what: str, *, kept_in: Path | None) -> Iterator[None]:
    """Say what is being compiled if the wait grows long: in logs and notebooks too."""
    _wait.begin(what, kept_in)
    try:
        with _ticking(lambda: _wait.report(what, kept_in)):
            yield
    finally:
        _wait.end(what, kept_in)


@contextlib.contextmanager
def progress(
    what: str, total: int | None = None, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """A bar, on a terminal only. Yields the function that counts finished work.

    With no total, only the clock runs.
    """
    if not _on_a_terminal():
        yield lambda count: None
        return
    from tqdm import tqdm

    layout = None if total else "{desc}: {elapsed}{postfix}"
    with tqdm(
        desc=what, total=total, initial=done, bar_format=layout, leave=False, delay=2, miniters=0
    ) as bar:

        def tick() -> None:
            bar.set_postfix_str(_wait.status(), refresh=False)
            bar.update(0)

        _bars.append(bar)
        try:
            with _ticking(tick):
                yield bar.update
        finally:
            _bars.pop()
