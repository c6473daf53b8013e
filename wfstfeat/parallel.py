"""A stream of jobs, on threads or on a cluster. The kernels release the GIL."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import copy_context
from typing import Any, NamedTuple, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 8  # items for each thread

# Starts an item, and gives what waits for its result.
Submit = Callable[[Any], Callable[[], Any]]


class Workers(Protocol):
    @property
    def n_threads(self) -> int: ...

    def running(self, function: Callable[[Any], Any]) -> AbstractContextManager[Submit]: ...


Jobs = int | Workers  # a number stands for threads


class _Threads(NamedTuple):
    n_threads: int

    @contextmanager
    def running(self, function: Callable[[Any], Any]) -> Iterator[Submit]:
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(self.n_threads)
        try:
            # Each job runs under the caller's settings.
            yield lambda item: pool.submit(copy_context().run, function, item).result
        finally:
            pool.shutdown(cancel_futures=True)


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: Jobs
) -> Iterator[Result]:
    """Like `map`. It reads only a few items ahead, so memory stays bounded."""
    if jobs == 1:
        yield from map(function, items)
        return
    workers = _Threads(jobs) if isinstance(jobs, int) else jobs
    started: deque[Callable[[], Result]] = deque()
    with workers.running(function) as submit:
        for item in items:
            started.append(submit(item))
            if len(started) >= _AHEAD * workers.n_threads:
                yield started.popleft()()
        while started:
            yield started.popleft()()


class Shard(NamedTuple):
    """Shards are runs of the input, so their outputs in order are the whole output."""

    number: int = 1
    total: int = 1

    def of(self, items: Sequence[Item]) -> Sequence[Item]:
        return items[slice(*self.bounds(len(items)))]

    def bounds(self, n_items: int) -> tuple[int, int]:
        return (self.number - 1) * n_items // self.total, self.number * n_items // self.total
