"""Errors that code written for pyctcdecode catches, and the checks that its arguments share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from wfstfeat.api import checks
from wfstfeat.errors import FileError, WfstfeatError


class MisuseError(WfstfeatError, ValueError):
    pass


class BadModelError(MisuseError, FileError):
    """KenLM raises OSError for a file that it cannot read as a model."""


@contextmanager
def value_errors(kind: type[MisuseError] = MisuseError) -> Iterator[None]:
    """Make our errors ValueErrors too, except those of missing files. It also decorates."""
    try:
        with checks.file_errors():
            yield
    except (MisuseError, FileError):
        raise
    except WfstfeatError as error:
        raise kind(str(error)) from None


def strings(given: object, name: str) -> list[str]:
    """A lone string is refused, because it would be read letter by letter."""
    wanted = "a list of strings"
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise checks.misuse(name, given, wanted)
    return [str(checks.instance(one, f"an item of {name}", str, "a string")) for one in given]
