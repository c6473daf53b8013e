"""How far a long loop has come: a bar on a terminal, and otherwise a line now and then."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from wfstfeat.settings import settings

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_SECONDS_BEFORE_A_BAR = 1.0
_SECONDS_BETWEEN_LINES = 30.0
_BAR = "{percentage:3.0f}%|{bar}| {n_fmt} of {total_fmt} {unit}, {remaining} left"


def _with_bar(items: Iterator[Item], done: int, total: int, unit: str) -> Iterator[Item]:
    from tqdm import tqdm

    with tqdm(
        items, initial=done, total=total, unit=unit, leave=False, smoothing=0, bar_format=_BAR
    ) as bar:
        yield from bar


def with_progress(items: Iterable[Item], total: int, unit: str = "utterances") -> Iterator[Item]:
    rest, is_terminal = iter(items), sys.stderr.isatty()
    began = reported = time.monotonic()
    for done, item in enumerate(rest, 1):
        yield item
        now = time.monotonic()
        if not settings().shows_progress or done >= total:
            continue
        if is_terminal and now - began > _SECONDS_BEFORE_A_BAR:
            yield from _with_bar(rest, done, total, unit)
        elif now - reported > _SECONDS_BETWEEN_LINES:
            (minutes, seconds), reported = divmod(int((now - began) * (total / done - 1)), 60), now
            log.info(f"{done} of {total} {unit}, {minutes}:{seconds:02} left")


def erase_bar() -> None:
    """Before other text goes to the terminal. The bar comes back at its next step."""
    if settings().shows_progress and sys.stderr.isatty():
        erasure = "\x1b[K"
        if sys.platform == "win32":  # Its older console would print that escape sequence.
            from shutil import get_terminal_size

            erasure = " " * (get_terminal_size().columns - 1) + "\r"
        sys.stderr.write(f"\r{erasure}")
        sys.stderr.flush()
