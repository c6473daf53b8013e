"""Reporting the stages of a graph build, and stopping the build before it takes all the memory."""

import logging
from threading import Thread
from typing import Self

from wfstfeat._ext.watchdog import Watchdog, physical_bytes, resident_bytes
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.settings import settings

log = logging.getLogger(__name__)

_BYTES_PER_ARC = 20  # of an `Fst`, which has five arrays of 32 bits


def _runs_as_command() -> bool:
    """Only the command line keeps a list of failed utterances."""
    return settings().failed is not None


class Budget:
    """A limit on the memory of one build. The default is half of the machine's memory.

    OpenFst cannot be interrupted, so stopping it means ending the process. A command owns its
    process, and within `with` a watchdog ends it at the limit. A Python caller's process is never
    ended. There the limit applies to what the build has added, and it is checked between stages.
    """

    def __init__(self, source: str = "", gigabytes: float | None = None, advice: str = "") -> None:
        half = physical_bytes() / 2e9
        self._source, self._gigabytes, self._advice = source, gigabytes or half, advice
        self._bytes_before = resident_bytes()
        self._watchdog = Watchdog()
        self._thread: Thread | None = None
        self._set_place("while reading it")

    def _set_place(self, place: str) -> None:
        self._place = place
        message = f"wfstfeat: error: {self._complaint('--max-memory')}\n"
        self._watchdog.set_last_words(message.encode(errors="backslashreplace"))

    def _complaint(self, option: str) -> str:
        return (
            f"{self._source}: its graph passed the budget of {self._gigabytes:.3g} GB "
            f"{self._place}; {self._advice}, or raise {option}"
        )

    def after(self, stage: str, fst: Fst) -> Fst:
        """Report the FST that a stage has made, and return it if the build may go on."""
        size = f"{fst.n_states:,} states, {len(fst.targets):,} arcs"
        log.info(f"{stage}: {size}")
        self._set_place(f"after {stage} ({size})")
        if not self._thread:
            # The FST may lie in memory that the process had freed, which the growth would miss.
            used = max(resident_bytes() - self._bytes_before, _BYTES_PER_ARC * len(fst.targets))
            if used > self._gigabytes * 1e9:
                raise WfstfeatError(self._complaint("max_memory in build_graph"))
        return fst

    def __enter__(self) -> Self:
        if _runs_as_command():
            self._thread = Thread(target=self._watchdog.watch, args=[self._gigabytes * 1e9])
            self._thread.start()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if self._thread:
            self._watchdog.stop()
            self._thread.join()
        elif isinstance(error, MemoryError):
            raise WfstfeatError(
                f"{self._source}: its graph ran out of memory {self._place}; {self._advice}"
            ) from None
