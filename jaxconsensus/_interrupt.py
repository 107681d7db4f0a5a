"""Ctrl-C ends the command at once, with status 130, and leaves no half-written file.

Python would wait for the compiler, and would print a traceback during the imports. So the package
imports this first. In any other program, the keys keep their usual meaning.
"""

import contextlib
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

STATUS = 130
_NAME = "jaxconsensus"
_unfinished: set[Path] = set()


@contextlib.contextmanager
def temporary(path: Path) -> Iterator[Path]:
    """A file or a folder that is removed afterwards, however the command ends."""
    _unfinished.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _unfinished.discard(path)


def scratch_folder() -> contextlib.AbstractContextManager[Path]:
    return temporary(Path(tempfile.mkdtemp(prefix=f"{_NAME}-")))


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _is_the_command() -> bool:
    """While `python -m` imports a package, the first argument is "-m" itself."""
    if (words := getattr(sys, "argv", None) or [""])[0] == "-m":
        return sys.orig_argv[-len(words)] in (_NAME, f"-m{_NAME}")
    return Path(words[0]).name in (_NAME, f"{_NAME}.exe")


def _end(*_: object) -> None:
    for path in list(_unfinished):
        _remove(path)
    if os.isatty(2):
        os.write(2, b"\n")  # past any progress bar
    os._exit(STATUS)


def _end_at_the_signal() -> None:
    """A handler waits for the main thread, which may be compiling. A thread of its own does not."""
    heard, said = socket.socketpair()
    said.setblocking(False)

    def listen(_kept_open: socket.socket) -> None:
        while heard.recv(1)[0] != signal.SIGINT:
            pass
        _end()

    signal.signal(signal.SIGINT, _end)
    signal.set_wakeup_fd(said.fileno())
    threading.Thread(target=listen, args=[said], daemon=True).start()


def _reserve_closed_descriptors() -> None:
    """Or else the next file to be opened would receive what is meant for a closed stream."""
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        pass
    os.close(descriptor)


if _is_the_command() and threading.current_thread() is threading.main_thread():
    _reserve_closed_descriptors()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # A background job has none.
        _end_at_the_signal()
