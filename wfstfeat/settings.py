"""Options that hold for one run of a command, and for every file that it reads.

They are kept in a context variable, so they reach only the code that the command calls. Other
threads of the process, and calls from Python, see the defaults.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Settings(NamedTuple):
    encoding: str | None = None  # of text that is not Unicode
    channel: int | None = None  # counted from 1. None averages the channels
    allow_commands: bool = False
    keep_going: bool = False
    shows_progress: bool = False
    # The ids of the bad utterances that were left out. With None, a bad utterance raises an error.
    failed: list[str] | None = None
    run: str | None = None  # an id of this run, as a cluster's workers serve many
    folder: str | None = None  # on a worker, the working directory of the run's own process


_DEFAULTS = Settings()
_current = ContextVar("settings", default=_DEFAULTS)


def settings() -> Settings:
    return _current.get()


def change_settings(**changes: Any) -> None:
    """The changes last until the enclosing `using_settings` ends."""
    _current.set(settings()._replace(**changes))


@contextmanager
def using_settings(**changes: Any) -> Iterator[None]:
    token = _current.set(settings()._replace(**changes))
    try:
        yield
    finally:
        _current.reset(token)


def is_encoding(name: str) -> bool:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True
