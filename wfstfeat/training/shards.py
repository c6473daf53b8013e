"""Passes over a corpus, in which each utterance stays with one worker of a cluster.

A worker keeps what it has been sent in its own temporary files. Before each pass it says what it
lacks, so the first pass, a new worker and the loss of a worker all take the same path.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import zip_longest
from threading import Lock
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, cast
from uuid import uuid4
from weakref import WeakValueDictionary

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.parallel import Jobs, Workers, ordered_map

Item = TypeVar("Item")
Result = TypeVar("Result")

_SENT_TOGETHER = 16  # utterances
_MAX_ATTEMPTS = 4  # in a row, in which workers are lost and nothing gets done


class Placed(NamedTuple):
    """A job for one particular worker. If that worker is lost, the job's result is None."""

    worker: str
    job: Any


class Keepers(Workers, Protocol):
    """Workers that can keep data between jobs, and that take `Placed` jobs."""

    def threads_by_worker(self) -> Mapping[str, int]:
        """It waits until there is a worker."""

    def keep(self, worker: str, made: object) -> object:
        """Keep a copy of `made` alive on the worker, until the returned handle is dropped."""


_copies: WeakValueDictionary[str, "Resident[Any]"] = WeakValueDictionary()  # on a worker
_copies_lock = Lock()


def _workers_copy(key: str) -> "Resident[Any]":
    with _copies_lock:
        return _copies.setdefault(key, Resident(Stored()))


class Resident(Generic[Item]):
    """An item for each utterance. On a worker it turns into that worker's own share of them."""

    def __init__(self, items: Sequence[Item]) -> None:
        self.items, self._key = items, uuid4().hex
        self._handles: dict[str, object] = {}

    def __reduce__(self) -> tuple[Callable[[str], "Resident[Any]"], tuple[str]]:
        return _workers_copy, (self._key,)

    @property
    def stored(self) -> Stored[Item]:
        assert isinstance(self.items, Stored)
        return self.items

    def keep_on(self, cluster: Keepers, workers: Sequence[str]) -> None:
        self._handles = {w: self._handles.get(w) or cluster.keep(w, self) for w in workers}

    def forget(self, worker: str) -> None:
        """Another process may come up at a lost worker's address."""
        self._handles.pop(worker, None)


def _divided(utterances: list[int], n_threads: int, batch: int | None) -> list[list[int]]:
    """With no `batch` size, there is one part for each thread."""
    if batch:
        return [utterances[first : first + batch] for first in range(0, len(utterances), batch)]
    return [utterances[first::n_threads] for first in range(min(n_threads, len(utterances)))]


def _in_turn(jobs_by_worker: Mapping[str, Sequence[Any]]) -> list[Placed]:
    """Order the jobs so that all workers are busy, although only a few are started ahead."""
    rows = ([Placed(worker, job) for job in jobs] for worker, jobs in jobs_by_worker.items())
    return [placed for turn in zip_longest(*rows) for placed in turn if placed]


def _send_missing(
    inputs: Sequence[Resident[Any]], shards: Mapping[str, list[int]], cluster: Keepers
) -> None:
    def missing(shard: list[int]) -> list[list[int]]:
        return [[index for index in shard if not one.stored.has(index)] for one in inputs]

    def store(job: tuple[int, dict[int, Any]]) -> None:
        for index, item in job[1].items():
            inputs[job[0]].stored.put(index, item)

    asked: list[Any] = [Placed(*pair) for pair in shards.items()]
    parcels = {
        worker: [
            (number, part)
            for number, indices in enumerate(answer or ())
            for part in _divided(indices, 1, _SENT_TOGETHER)
        ]
        for worker, answer in zip(shards, list(ordered_map(missing, asked, cluster)), strict=True)
    }
    if any(parcels.values()):
        filled: Iterator[Any] = (
            Placed(worker, (number, {index: inputs[number].items[index] for index in part}))
            for worker, (number, part) in _in_turn(parcels)
        )
        for _ in ordered_map(store, filled, cluster):
            pass


class Shards:
    """Shares out a corpus's utterances among threads or workers."""

    def __init__(self, n_utterances: int) -> None:
        self._n_utterances = n_utterances
        self._shards: dict[str, list[int]] = {}  # by worker

    def _balance(self, threads: Mapping[str, int]) -> None:
        """Give each worker a share by its threads, and move as few utterances as that needs."""
        total = sum(threads.values())
        quotas = {w: -(-self._n_utterances * count // total) for w, count in threads.items()}
        shards = {worker: self._shards.get(worker, [])[:quota] for worker, quota in quotas.items()}
        # Neighbours in a corpus are alike in length, so they are dealt out in turn.
        seats = _in_turn({w: range(len(shards[w]), quota) for w, quota in quotas.items()})
        homeless = sorted(set(range(self._n_utterances)).difference(*shards.values()))
        for index, seat in zip(homeless, seats, strict=False):
            shards[seat.worker].append(index)
        self._shards = shards

    def map(
        self,
        work: Callable[[list[int]], Result],
        jobs: Jobs,
        inputs: Sequence[Resident[Any]],
        caches: Sequence[Resident[Any]] = (),
        batch: int | None = None,
    ) -> Iterator[Result]:
        """Call `work` on lists of indices that together hold each utterance once, in any order.

        `work` may read those utterances' items of `inputs`, and may keep what it likes in `caches`.
        A list has at most `batch` indices. With no `batch`, there is one list for each thread.
        """
        if isinstance(jobs, int):
            return ordered_map(work, _divided(list(range(self._n_utterances)), jobs, batch), jobs)
        return self._on_cluster(work, cast(Keepers, jobs), inputs, caches, batch)

    def _on_cluster(
        self,
        work: Callable[[list[int]], Result],
        cluster: Keepers,
        inputs: Sequence[Resident[Any]],
        caches: Sequence[Resident[Any]],
        batch: int | None,
    ) -> Iterator[Result]:
        def attempt(part: list[int]) -> tuple[Result] | None:
            is_here = all(one.stored.has(index) for one in inputs for index in part)
            return (work(part),) if is_here else None

        pending, n_attempts = set(range(self._n_utterances)), 0
        while pending:
            if (n_attempts := n_attempts + 1) > _MAX_ATTEMPTS:
                raise WfstfeatError(
                    "the cluster's workers keep dying in training; give them more memory"
                )
            self._balance(threads := cluster.threads_by_worker())
            for resident in (*inputs, *caches):
                resident.keep_on(cluster, list(threads))
            shards = {w: [i for i in shard if i in pending] for w, shard in self._shards.items()}
            _send_missing(inputs, shards, cluster)
            parts: list[Any] = _in_turn({w: _divided(shards[w], threads[w], batch) for w in shards})
            for found, (worker, part) in zip(
                ordered_map(attempt, parts, cluster), parts, strict=True
            ):
                if found:
                    pending.difference_update(part)
                    n_attempts = 0
                    yield found[0]
                else:
                    for resident in (*inputs, *caches):
                        resident.forget(worker)
