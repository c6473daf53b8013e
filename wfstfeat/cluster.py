"""Workers on a Dask cluster."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

from wfstfeat.errors import WfstfeatError
from wfstfeat.parallel import Submit

try:
    import distributed
except ImportError:
    raise WfstfeatError(
        "--cluster needs Dask; install wfstfeat with its extra, as in `pip install '.[cluster]'`"
    ) from None

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 20
_RECOUNT_SECONDS = 2


class _Holder(distributed.WorkerPlugin):  # type: ignore[misc]
    """The scheduler sends a plugin to each worker once, also to one that joins later."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function


def _run(holder: str, item: bytes) -> Any:
    return distributed.get_worker().plugins[holder].function(pickle.loads(item))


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
        if not self.client.nthreads():
            log.info(f"{address}: waiting for a worker; start one with `dask worker {address}`")
            self.client.wait_for_workers(1)
        self.client.forward_logging("wfstfeat", logging.WARNING)

    @property
    def n_threads(self) -> int:
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._n_threads, self._counted = sum(self.client.nthreads().values()), time.monotonic()
        return max(self._n_threads, 1)

    def _result(self, future: distributed.Future) -> Any:
        try:
            return future.result()
        except distributed.KilledWorker:
            raise WfstfeatError(
                f"{self._address}: one job has killed several workers; give them more memory"
            ) from None
        except distributed.CancelledError:
            raise WfstfeatError(
                f"{self._address}: the scheduler has gone; start it again"
            ) from None

    @contextmanager
    def running(self, function: Callable[[Any], Any]) -> Iterator[Submit]:
        name = f"wfstfeat-{uuid4().hex}"
        try:
            self.client.register_plugin(_Holder(function), name)
        except ImportError as error:
            raise WfstfeatError(
                f"{self._address}: a worker cannot load the job ({error}); "
                "install this version of wfstfeat on all of them"
            ) from None

        def submit(item: Any) -> Callable[[], Any]:
            # As bytes, or Dask would search the item for tasks of its own.
            future = self.client.submit(_run, name, pickle.dumps(item), pure=False)
            return lambda: self._result(future)

        try:
            yield submit
        finally:
            if self.client.status == "running":
                self.client.unregister_worker_plugin(name)
