"""Checks of the arguments that callers give. Each returns the value, or raises `WfstfeatError`."""

import math
import os
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import TypeVar

from wfstfeat.errors import FileError, MissingFileError, WfstfeatError, message_of
from wfstfeat.formats.storage.specifiers import parse_specifier

File = str | os.PathLike[str]

Kind = TypeVar("Kind")


def misuse(name: str, value: object, wanted: str) -> WfstfeatError:
    """The error for an argument that is not what was `wanted`."""
    is_plain = value is None or isinstance(value, str | bytes | Real)
    shown = reprlib.repr(value) if is_plain else f"of type {type(value).__name__}"
    return WfstfeatError(f"{name}: is {shown}; give {wanted}")


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def names_a_file(text: str) -> bool:
    return os.path.isfile(text)  # noqa: PTH113  (Path.is_file raises for a long text)


def path(value: object, name: str) -> Path:
    """A string may have a prefix such as `ark:`. It is never run as a command."""
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        raise misuse(name, value, "the path of a file")
    return value if isinstance(value, Path) else parse_specifier(os.fsdecode(value))


def optional_path(value: object, name: str) -> Path | None:
    """None and the empty string both mean that there is no file."""
    return None if value is None or (isinstance(value, str) and not value) else path(value, name)


def paths(value: object, name: str) -> list[Path]:
    """From one path or a list of them."""
    if is_path(value):
        return [path(value, name)]
    if not isinstance(value, Sequence | Iterator) or not (items := list(value)):
        raise misuse(name, value, "a path, or a list of one or more paths")
    return [path(item, name) for item in items]


def _as_float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.nan


def number(
    value: object, name: str, low: float, high: float = math.inf, *, above: bool = False
) -> float:
    """A number from `low` to `high`. With `above`, it may not equal `low`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        given = _as_float(value)
        if low <= given <= high and not (above and given == low):
            return given
    lower = f"above {low:g}" if above else f"of at least {low:g}"
    raise misuse(name, value, f"a number {lower}" + f" and at most {high:g}" * (high < math.inf))


def whole_number(value: object, name: str, low: int, high: float = math.inf) -> int:
    """A float will do if it has no fraction, as 16e3 has none."""
    if isinstance(value, Real) and not isinstance(value, bool):
        is_whole = isinstance(value, Integral) or float(value).is_integer()
        if is_whole and low <= (given := int(value)) <= high:  # type: ignore[call-overload]
            return int(given)
    upper = f" and at most {high:,}" * (high < math.inf)
    raise misuse(name, value, f"a whole number of at least {low:,}{upper}")


def probability(value: object, name: str) -> float | None:
    """None, or a number that is neither 0 nor 1."""
    if value is None:
        return None
    if not (isinstance(value, Real) and 0 < _as_float(value) < 1):
        raise misuse(name, value, "a number above 0 and below 1")
    return float(value)


def frame_shift(value: object) -> float | None:
    """None, or the seconds from one frame to the next."""
    return None if value is None else number(value, "frame_shift", 1e-4, 10)


def blank(value: object) -> str | None:
    """The blank's name or its column, as `--blank` takes them."""
    if value is None or isinstance(value, str):
        return value
    return str(whole_number(value, "blank", 0, 2**31))


def flag(value: object, name: str) -> bool:
    """Text is refused, because "false" would count as true."""
    if value is not None and not isinstance(value, Integral) and type(value).__name__ != "bool":
        raise misuse(name, value, "True or False")
    return bool(value)


def one_of(value: object, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise misuse(name, value, f"one of {', '.join(choices)}")
    return value


def instance(value: object, name: str, kind: type[Kind], wanted: str) -> Kind:
    if not isinstance(value, kind):
        raise misuse(name, value, wanted)
    return value


@contextmanager
def file_errors() -> Iterator[None]:
    """Turn a failure to open a file into a `WfstfeatError`. It also serves as a decorator."""
    try:
        yield
    except (WfstfeatError, BrokenPipeError):
        raise
    except OSError as error:
        if not error.filename:
            raise
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(message_of(error)) from None
