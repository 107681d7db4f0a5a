"""Progress bars, which appear only on a terminal and only when the wait is long."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress(
    what: str, total: int | None = None, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yields the function that counts finished work. With no total, only the clock runs."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda count: None
        return
    from tqdm import tqdm

    layout = None if total else "{desc}: {elapsed}"
    finished = threading.Event()
    with tqdm(
        desc=what, total=total, initial=done, bar_format=layout, leave=False, delay=2, miniters=0
    ) as bar:

        def tick() -> None:
            while not finished.wait(0.5):
                bar.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield bar.update
        finally:
            finished.set()
            clock.join()
