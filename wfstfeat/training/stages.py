"""Checkpoints of a training run, from which the same command resumes.

Training is deterministic, so stages come in the same order, and a resumed run gives the same bytes.
"""

import hashlib
import logging
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields, is_dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from wfstfeat import __version__
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import (
    Record,
    damage_reported,
    read_records,
    require,
    write_records,
)
from wfstfeat.formats.storage.outputs import hidden_beside, is_plain_file
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.progress import with_progress

log = logging.getLogger(__name__)

Result = TypeVar("Result")

# Within a stage, checkpoints are this many times further apart than one takes to write.
_WORK_PER_SAVE = 30
_ITEMS_PER_RECORD = 64


@dataclass
class _Journal:
    folder: Path
    # a hash of everything that the stages so far depend on
    inputs: Any = field(default_factory=hashlib.sha256)
    n_stages: int = 0
    is_replaying: bool = True  # After a stage has been computed, later checkpoints are not trusted.


_journal: _Journal | None = None


def _content(argument: object) -> bytes:
    if isinstance(argument, tuple | list):
        return b",".join(map(_content, argument))
    if isinstance(argument, Path) and argument.is_dir():
        return _content([argument / "text", argument / "phones.ctm"])  # the speech is added later
    if isinstance(argument, Path) and argument.is_file():
        with argument.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    if isinstance(argument, Path) and argument.exists():
        return repr(time.time_ns()).encode()  # A pipe's content is unknown, so never resume.
    return repr(argument).encode()


@contextmanager
def resumable(output: Path, arguments: Mapping[str, object]) -> Iterator[None]:
    """Keep checkpoints in a hidden folder beside the output, until the output is written."""
    global _journal
    if not is_plain_file(output):
        yield
        return
    _journal = journal = _Journal(hidden_beside(output, "stages"))
    depends_on([_content([__version__, *sorted(arguments.items())])])
    try:
        yield
    finally:
        _journal = None
    shutil.rmtree(journal.folder, ignore_errors=True)


def depends_on(parts: Iterable[bytes]) -> None:
    """Add data to the hash that a checkpoint must match."""
    if _journal:
        for part in parts:
            _journal.inputs.update(part)


def _serialized(value: Any, on_disk: list[Stored[Any]]) -> Any:
    """A list on disk is only noted in `on_disk`. Its items follow in records of their own."""
    if isinstance(value, Stored):
        on_disk.append(value)
        return {"length": len(value)}
    if is_dataclass(value):
        parts = [getattr(value, one.name) for one in fields(value)]
    elif isinstance(value, tuple | list):
        parts = list(value)
    else:
        return value
    return {"type": type(value).__name__, "parts": [_serialized(part, on_disk) for part in parts]}


def _deserialized(value: Any, types: Sequence[type], later: Iterator[Record]) -> Any:
    """Rebuild a saved value. Only the named `types` are made, so a file cannot run code."""
    if not isinstance(value, dict):
        return value.copy() if isinstance(value, np.ndarray) else value
    if "length" in value:
        records = islice(later, -(-value["length"] // _ITEMS_PER_RECORD))
        items = Stored(item for one in records for item in _deserialized(one, types, later))
        require(len(items) == value["length"], "a list is cut off")
        return items
    parts = [_deserialized(part, types, later) for part in value["parts"]]
    made = {kind.__name__: kind for kind in (tuple, list, *types)}[value["type"]]
    return made(parts) if made in (tuple, list) else made(*parts)


class Stage:
    """A loop with checkpoints. `state` is what an earlier run last saved, or None."""

    def __init__(
        self, name: str, types: Sequence[type] = (), random: np.random.Generator | None = None
    ) -> None:
        self.state: Any = None
        self._random = random
        self._done = 0
        self._count = 1
        self._due = 0.0  # when the next checkpoint may be written
        self._journal = journal = _journal
        if not journal:
            return
        journal.n_stages += 1
        self._path = journal.folder / str(journal.n_stages)
        self._key = f"{name} {journal.inputs.hexdigest()}"
        with suppress(OSError, WfstfeatError), damage_reported(self._path):
            records = read_records(self._path, "stage")
            [record] = islice(records, 1)
            if journal.is_replaying and record["key"] == self._key:
                state = _deserialized(record["state"], types, records)
                self.state, self._done = state, int(record["done"])
                if random:
                    random.bit_generator.state = record["random"]
                log.info(f"{name}: resumed from {journal.folder}")

    def remaining(self, count: int, unit: str = "iterations") -> Iterator[int]:
        """Yield the steps that remain to be done. Each step must end with a call of `save`."""
        self._count = count
        return with_progress(range(self._done, count), count - self._done, unit)

    def save(self, state: object, *, is_last: bool = False) -> None:
        self._done = self._count if is_last else self._done + 1
        if not self._journal:
            return
        self._journal.is_replaying = False
        if (began := time.monotonic()) >= self._due or self._done == self._count:
            random = self._random and self._random.bit_generator.state
            with write_records(self._path, "stage") as writer:
                progress = {"key": self._key, "done": self._done, "random": random}
                on_disk: list[Stored[Any]] = []
                writer.write(progress | {"state": _serialized(state, on_disk)})
                for items in on_disk:
                    for first in range(0, len(items), _ITEMS_PER_RECORD):
                        writer.write(_serialized(list(items[first:][:_ITEMS_PER_RECORD]), []))
            self._due = began + _WORK_PER_SAVE * (time.monotonic() - began)


def once(
    name: str,
    compute: Callable[[], Result],
    types: Sequence[type],
    random: np.random.Generator | None = None,
) -> Result:
    """Compute a result, or load it from its checkpoint. `compute` must not start a stage."""
    stage = Stage(name, types, random)
    if stage.state is None:
        stage.state = compute()
        stage.save(stage.state)
    result: Result = stage.state
    return result
