"""The folder of compiled programs: entries by key, each checked when it is read, in a bounded size.

Nothing here raises. A folder that is missing, full, read-only or in use by others is only slower.
"""

import contextlib
import functools
import hashlib
import os
import re
import time
from pathlib import Path

from jaxconsensus._output.atomic import write_atomically
from jaxconsensus._output.progress import say

MOST_BYTES = 500_000_000

_ENTRY = re.compile(r"[0-9a-f]{64}")
_UNFINISHED = re.compile(r"\.[0-9a-f]{64}\.[0-9a-f]{32}\.part")
_ABANDONED_AFTER = 3600  # seconds


def folder() -> Path | None:
    """JAXCONSENSUS_CACHE names the folder. Empty, it turns the cache off."""
    try:
        name = os.environ.get("JAXCONSENSUS_CACHE")
        if name == "":
            return None
        if name is None:
            path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxconsensus")
        else:
            path = Path(name).expanduser()
        path.mkdir(0o700, parents=True, exist_ok=True)
        facts = path.stat()
    except (OSError, RuntimeError):  # Python raises the second where there is no home folder.
        return None
    if os.name == "posix" and (facts.st_uid != os.getuid() or facts.st_mode & 0o022):
        _refuse(path)
        return None
    return path


@functools.cache
def _refuse(path: Path) -> None:
    """The entries are machine code, which others must not be able to replace. Said once."""
    say(f"The cache is off, because others can write to {path}.")


def load(folder: Path, key: str) -> bytes | None:
    """The entry, or None if it is missing or damaged."""
    try:
        stored = (folder / key).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    if checksum != _checksum(key, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(folder / key)  # Eviction goes by this time.
    return content


def store(folder: Path, key: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        (folder / key).unlink(missing_ok=True)
        write_atomically(folder / key, _checksum(key, content) + content)
    with contextlib.suppress(OSError):
        _evict(folder)


def _checksum(key: str, content: bytes) -> bytes:
    """It covers the key, so an entry that is copied over another counts as damaged."""
    return hashlib.sha256(key.encode() + content).digest()


def _evict(folder: Path) -> None:
    """Delete the entries that were used longest ago. Files that are not ours are left alone."""
    entries = []
    for path in folder.iterdir():
        with contextlib.suppress(OSError):  # Another process may be evicting too.
            facts = path.stat()
            if _ENTRY.fullmatch(path.name):
                entries.append((facts.st_mtime_ns, facts.st_size, path))
            elif (
                _UNFINISHED.fullmatch(path.name) and time.time() - facts.st_mtime > _ABANDONED_AFTER
            ):
                path.unlink()
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
