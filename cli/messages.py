"""How log messages look on standard error."""

import logging
from functools import cache

from wfstfeat.progress import erase_bar

_PREFIXES = {logging.WARNING: "wfstfeat: warning: ", logging.ERROR: "wfstfeat: error: "}


class _Handler(logging.StreamHandler):  # type: ignore[type-arg]
    def format(self, record: logging.LogRecord) -> str:
        """A bad file's bytes are quoted in messages, and must not steer the terminal."""
        erase_bar()
        shown = (c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage())
        return _PREFIXES.get(record.levelno, "") + "".join(shown)


@cache
def shown_log() -> logging.Logger:
    (log := logging.getLogger("wfstfeat")).addHandler(_Handler())
    return log
