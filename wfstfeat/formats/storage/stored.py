"""Sequences whose items are not in memory: they are in a temporary file, or made when asked for."""

import pickle
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from threading import Lock
from typing import Any, TypeVar, overload

from wfstfeat.formats.storage.spool import Spool

Item = TypeVar("Item")

_MAX_BYTES_IN_MEMORY = 2 << 20  # The first items also stay in memory, so a short list is as quick.


class _OnDemand(Sequence[Item]):
    def _item(self, index: int) -> Item:
        raise NotImplementedError

    @overload
    def __getitem__(self, index: int) -> Item: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Item]: ...

    def __getitem__(self, index: int | slice) -> Item | Sequence[Item]:
        if isinstance(index, slice):
            return View(self._item, range(len(self))[index])
        return self._item(index)

    def __iter__(self) -> Iterator[Item]:
        return map(self._item, range(len(self)))


class View(_OnDemand[Item]):
    """`function` of each of the `arguments`, computed again whenever it is asked for."""

    def __init__(self, function: Callable[[Any], Item], arguments: Sequence[Any]) -> None:
        self._function, self._arguments = function, arguments

    def __len__(self) -> int:
        return len(self._arguments)

    def _item(self, index: int) -> Item:
        return self._function(self._arguments[index])


def picked(items: Sequence[Item], indices: Sequence[int]) -> Sequence[Item]:
    return View(items.__getitem__, indices)


class Stored(_OnDemand[Item]):
    """A list in a temporary file, which goes when the list does. Threads may share it.

    The file is read and not mapped, so that its pages do not count as the process's memory. It has
    no name, so only our own pickles are ever loaded. An item that is read must not be changed.
    """

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._spool: Spool | None = None
        self._starts, self._sizes = array("q"), array("q")  # A gap has the size 0.
        self._in_memory: dict[int, Item] = {}
        self._lock = Lock()
        for item in items:
            self.append(item)

    def __len__(self) -> int:
        return len(self._sizes)

    def __reduce__(self) -> tuple[type, tuple[list[Item]]]:
        return Stored, (list(self),)

    def has(self, index: int) -> bool:
        return index < len(self._sizes) and self._sizes[index] > 0

    def put(self, index: int, item: Item) -> None:
        """Items may come in any order. Those that are yet to come leave gaps."""
        data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        with self._lock:
            self._spool = self._spool or Spool()
            start = self._spool.add([data]).start
            if start + len(data) <= _MAX_BYTES_IN_MEMORY:
                self._in_memory[index] = pickle.loads(data)  # A view would hold on to its base.
            else:
                self._in_memory.pop(index, None)
            for column in (self._starts, self._sizes):
                column.extend([0] * (index + 1 - len(column)))
            self._starts[index], self._sizes[index] = start, len(data)

    def append(self, item: Item) -> None:
        self.put(len(self), item)

    def _item(self, index: int) -> Item:
        if index in self._in_memory:
            return self._in_memory[index]
        start, size = self._starts[index], self._sizes[index]
        assert self._spool is not None
        item: Item = pickle.loads(self._spool.read(start, size))
        return item
