"""Workers on a Dask cluster."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any
from uuid import uuid4

from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import warn_once
from wfstfeat.formats.storage.spool import forget_run
from wfstfeat.parallel import Submit
from wfstfeat.settings import settings, using_settings
from wfstfeat.training.shards import Placed

try:
    import distributed
except ImportError:
    raise WfstfeatError(
        "--cluster needs Dask; install wfstfeat with its extra, as in `pip install '.[cluster]'`"
    ) from None

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 20
_RECOUNT_SECONDS = 2
_PATIENCE_SECONDS = 1
_TRIES = 3


_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class _Collector(logging.Handler):
    """On a worker, a job's warnings go back with its result, and so only to its own command."""

    def emit(self, record: logging.LogRecord) -> None:
        if (warnings := _warnings.get()) is not None:
            warnings.append(record.getMessage())


_COLLECTOR = _Collector(logging.WARNING)


class _Holder(distributed.WorkerPlugin):  # type: ignore[misc]
    """The scheduler sends a plugin to each worker once, also to one that joins later."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        own = {"folder": str(Path.cwd()), "failed": None, "shows_progress": False}
        self.settings = settings()._asdict() | own


def _run(holder: str, item: bytes) -> tuple[Any, list[str]]:
    plugin, warnings = distributed.get_worker().plugins[holder], list[str]()
    logging.getLogger("wfstfeat").addHandler(_COLLECTOR)
    token = _warnings.set(warnings)
    try:
        with using_settings(**plugin.settings):
            return plugin.function(pickle.loads(item)), warnings
    finally:
        _warnings.reset(token)


def _with_warnings_logged(returned: tuple[Any, list[str]]) -> Any:
    result, warnings = returned
    for warning in warnings:
        warn_once(warning)  # Several workers may have read the same recording.
    return result


class _Kept:
    """An actor, because Dask never moves or spills one, and frees it when its client has gone."""

    def __init__(self, pickled: bytes) -> None:
        self._made = pickle.loads(pickled)


class Cluster:
    def __init__(self, address: str) -> None:
        self._address, self._n_threads, self._counted = address, 0, 0.0
        try:
            self.client = distributed.Client(address, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError):
            raise WfstfeatError(
                f"{address}: no Dask scheduler answers there; start one with `dask scheduler`, "
                "and give the address that it prints"
            ) from None
        self.threads_by_worker()
        self._run_id = settings().run

    def threads_by_worker(self) -> dict[str, int]:
        while not (threads := self._workers()):
            address = self._address
            log.info(f"{address}: waiting for a worker; start one with `dask worker {address}`")
            self.client.wait_for_workers(1)
        return threads

    def _workers(self) -> dict[str, int]:
        try:
            return dict(self.client.nthreads())
        except (OSError, AttributeError):  # A client that has closed itself has no scheduler.
            raise self._gone() from None

    def _gone(self) -> WfstfeatError:
        return WfstfeatError(f"{self._address}: the scheduler has gone; start it again")

    def keep(self, worker: str, made: object) -> object:
        pickled = pickle.dumps(made)
        handle = self.client.submit(_Kept, pickled, actor=True, workers=[worker], pure=False)
        self._result_from(worker, handle)
        return handle

    def _result_from(self, worker: str, future: distributed.Future) -> Any:
        """None if the worker is lost. Dask itself would wait for ever for it to come back."""
        patience = _PATIENCE_SECONDS
        while True:
            with suppress(TimeoutError):
                return self._result(future, patience)
            if worker not in self._workers():
                return None
            if future.done():  # The result is large, and takes longer to fetch.
                patience *= 2

    def close(self) -> None:
        """Free the temporary files that the workers keep for this run, and disconnect."""
        if self.client.status == "running" and self.client.scheduler:
            with suppress(OSError):
                self.client.run(forget_run, self._run_id, on_error="ignore")
        self.client.close()

    @property
    def n_threads(self) -> int:
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._n_threads, self._counted = sum(self._workers().values()), time.monotonic()
        return max(self._n_threads, 1)

    def _result(self, future: distributed.Future, timeout: float | None = None) -> Any:
        try:
            return future.result(timeout)
        except distributed.KilledWorker:
            raise WfstfeatError(
                f"{self._address}: one job has killed several workers; give them more memory"
            ) from None
        except distributed.CancelledError:
            raise self._gone() from None

    def _register(self, holder: _Holder, name: str) -> None:
        """Dask fails to reach a worker that has just died. By the next try it has noticed."""
        for _ in range(_TRIES):
            try:
                self.client.register_plugin(holder, name)
                return
            except ImportError as error:
                raise WfstfeatError(
                    f"{self._address}: a worker cannot load the job ({error}); "
                    "install this version of wfstfeat on all of them"
                ) from None
            except OSError as error:
                reason = str(error)
        raise WfstfeatError(
            f"{self._address}: a job cannot be sent ({reason}); check the scheduler and its workers"
        )

    @contextmanager
    def running(self, function: Callable[[Any], Any]) -> Iterator[Submit]:
        name = f"wfstfeat-{uuid4().hex}"
        self._register(_Holder(function), name)
        lost: set[str] = set()

        def submit_to(worker: str, job: Any) -> Callable[[], Any]:
            if worker in lost:
                return lambda: None
            future = self.client.submit(_run, name, pickle.dumps(job), workers=[worker], pure=False)

            def result() -> Any:
                if worker not in lost and (returned := self._result_from(worker, future)):
                    return _with_warnings_logged(returned)
                lost.add(worker)
                return None

            return result

        def submit(item: Any) -> Callable[[], Any]:
            if isinstance(item, Placed):
                return submit_to(*item)
            # As bytes, or Dask would search the item for tasks of its own.
            future = self.client.submit(_run, name, pickle.dumps(item), pure=False)
            return lambda: _with_warnings_logged(self._result(future))

        try:
            yield submit
        finally:
            if self.client.status == "running":
                with suppress(OSError):  # A worker has just died.
                    self.client.unregister_worker_plugin(name)
