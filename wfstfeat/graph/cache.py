"""Graphs that are compiled on first use, and then kept."""

import hashlib
import json
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from wfstfeat import __version__
from wfstfeat.errors import WfstfeatError
from wfstfeat.graph.graph import Graph

log = logging.getLogger(__name__)

_MOST_GRAPHS = 100


def _folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    return Path(os.environ.get("WFSTFEAT_CACHE") or usual / "wfstfeat")


def _digest(value: object) -> str:
    data = value.tobytes() if isinstance(value, np.ndarray) else value
    return hashlib.sha256(data if isinstance(data, bytes) else repr(data).encode()).hexdigest()


def cached_graph(ingredients: object, build: Callable[[], Graph]) -> Graph:
    """`ingredients` are all that the graph depends on: JSON values, arrays and bytes.

    A cache that is damaged or cannot be written costs only time.
    """
    key = _digest(json.dumps([__version__, ingredients], default=_digest))
    path = _folder() / f"{key[:32]}.graph"
    with suppress(OSError, WfstfeatError):
        graph = Graph.load(path)
        with suppress(OSError):
            os.utime(path)
        return graph
    graph = build()
    try:
        graph.save(path)
    except (OSError, WfstfeatError):
        log.warning(f"{path.parent}: cannot keep the graph; name another folder in WFSTFEAT_CACHE")
    with suppress(OSError):
        ours = path.parent.glob("[0-9a-f]" * 32 + ".graph")
        for old in sorted(ours, key=lambda one: one.stat().st_mtime)[:-_MOST_GRAPHS]:
            old.unlink()
    return graph
