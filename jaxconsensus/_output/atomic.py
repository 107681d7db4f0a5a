"""Writing a file whole or not at all."""

import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable
from pathlib import Path

from jaxconsensus._interrupt import temporary

_MOST_LINKS = 40


def write_atomically(path: str | os.PathLike[str], content: bytes | Iterable[bytes]) -> None:
    """If anything fails, a file that was already there stays as it was. The error names it."""
    pieces = [content] if isinstance(content, bytes) else content
    try:
        if (descriptor := _descriptor(Path(path))) is not None:
            _continue_stream(descriptor, pieces)
        elif Path(path).exists() and not Path(path).is_file():  # a pipe or a device
            with open(path, "wb") as stream:
                stream.writelines(pieces)
        else:
            _replace(Path(path).resolve(), pieces)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _descriptor(path: Path) -> int | None:
    """The open stream that a path such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if found := re.fullmatch(rf"/(?:dev|proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", str(path)):
            return int(found[1])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _continue_stream(descriptor: int, pieces: Iterable[bytes]) -> None:
    """It may lead to a log. Replacing that, or opening it again, would lose what it holds."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    with open(descriptor, "wb", closefd=False) as file:
        file.writelines(pieces)


def _replace(target: Path, pieces: Iterable[bytes]) -> None:
    with temporary(target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")) as part:
        with open(part, "xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, part)
        os.replace(part, target)
