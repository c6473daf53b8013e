"""Reporting a build's stages, and stopping it before it takes all the memory."""

import logging
import os
from threading import Thread
from typing import Self

from wfstfeat._ext.watchdog import Watchdog
from wfstfeat.formats.toolkits.openfst import Fst

log = logging.getLogger(__name__)


class Budget:
    """Within `with`, the process ends if it passes the limit: by default, half the memory."""

    def __init__(self, source: str = "", gigabytes: float | None = None, advice: str = "") -> None:
        half = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2e9
        self._source, self._gigabytes, self._advice = source, gigabytes or half, advice
        self._watchdog = Watchdog()
        self._set_place("while reading it")

    def _set_place(self, place: str) -> None:
        self._watchdog.set_last_words(
            f"wfstfeat: error: {self._source}: its graph passed the budget of "
            f"{self._gigabytes:.3g} GB {place}; {self._advice}, or raise --max-memory\n".encode()
        )

    def after(self, stage: str, fst: Fst) -> Fst:
        size = f"{fst.n_states:,} states, {len(fst.targets):,} arcs"
        log.info(f"{stage}: {size}")
        self._set_place(f"after {stage} ({size})")
        return fst

    def __enter__(self) -> Self:
        self._thread = Thread(target=self._watchdog.watch, args=[self._gigabytes * 1e9])
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._watchdog.stop()
        self._thread.join()
