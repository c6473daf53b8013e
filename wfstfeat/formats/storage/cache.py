"""Files that are compiled on first use, and then kept."""

import hashlib
import json
import logging
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from wfstfeat import __version__
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import version_of

log = logging.getLogger(__name__)

Value = TypeVar("Value")

_KEY_DIGITS = 32


def _systems_folder() -> str:
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    return "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"


def _folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(_systems_folder()))  # noqa: PTH111
    return Path(os.environ.get("WFSTFEAT_CACHE") or usual / "wfstfeat")


def _digest(value: object) -> str:
    data = value.tobytes() if isinstance(value, np.ndarray) else value
    return hashlib.sha256(data if isinstance(data, bytes) else repr(data).encode()).hexdigest()


def settled_version(path: Path) -> tuple[int, ...]:
    """An ingredient that stands for a file too large to read. Any later write changes it.

    Two writes within one tick of the file system's clock leave the same times, so it waits until
    the tick of the last write is over.
    """
    version, status = version_of(path), path.stat()
    # On Windows, ctime is the time of creation.
    changed_ns = status.st_mtime_ns if sys.platform == "win32" else status.st_ctime_ns
    tick_seconds = 0.02 if changed_ns % 10**9 else 2.0
    if (age_seconds := abs(time.time_ns() - changed_ns) / 1e9) < tick_seconds:
        time.sleep(tick_seconds - age_seconds)
    return version


@dataclass(frozen=True)
class Cache:
    """One kind of cached file. Past either limit, those that were used longest ago are removed.

    Processes share it without locks: a file appears whole, and stays mapped after its removal.
    Windows refuses to remove a mapped file, which then waits for a later trimming.
    A cache that is damaged or cannot be written costs only time.
    """

    suffix: str
    noun: str  # for the warning
    most_files: int = 100
    most_bytes: int = 10 << 30

    def fetch(
        self,
        ingredients: object,
        build: Callable[[], Value],
        save: Callable[[Value, Path], None],
        load: Callable[[Path], Value],
    ) -> Value:
        """`ingredients` are all that the value depends on: JSON values, arrays and bytes.

        `save` must write whole files or none, as `open_output` does.
        """
        key = _digest(json.dumps([__version__, ingredients], default=_digest))
        path = _folder() / f"{key[:_KEY_DIGITS]}{self.suffix}"
        with suppress(OSError, WfstfeatError):
            value = load(path)
            with suppress(OSError):
                os.utime(path)
            return value
        value = build()
        try:
            save(value, path)
        except (OSError, WfstfeatError):
            log.warning(
                f"{path.parent}: cannot keep the {self.noun}; name another folder in WFSTFEAT_CACHE"
            )
            return value
        self._trim(path)
        with suppress(OSError, WfstfeatError):
            return load(path)  # processes share a mapped file's memory
        return value

    def _trim(self, newest: Path) -> None:
        statuses = {}
        with suppress(OSError):
            for path in newest.parent.glob("[0-9a-f]" * _KEY_DIGITS + self.suffix):
                with suppress(OSError):  # another process may be trimming too
                    statuses[path] = path.stat()
        by_use = sorted(statuses, key=lambda path: (path != newest, -statuses[path].st_mtime_ns))
        n_bytes = 0
        for place, path in enumerate(by_use):
            n_bytes += statuses[path].st_size
            if path != newest and (place >= self.most_files or n_bytes > self.most_bytes):
                with suppress(OSError):
                    path.unlink()
