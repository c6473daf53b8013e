"""Kaldi's options, as in mfcc.conf and cmvn_opts, and the folder that holds a system's files."""

import os
import re
from collections.abc import Callable, Collection, Iterator
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import read_lines

Value = TypeVar("Value", bool, int, float, str)

USUAL_FRAME_SHIFT = 0.01

_FOR_EVERY_PROGRAM = ("print-args", "verbose")
_BOOLEANS = dict.fromkeys(("", "true", "t", "1"), True) | dict.fromkeys(("false", "f", "0"), False)
_LEVELS_TO_RECIPE = 4  # as from exp/chain/nnet/tdnn to the folder that holds conf


def _finite(text: str) -> float:
    if not isfinite(number := float(text)):
        raise ValueError
    return number


_PARSERS: dict[type, tuple[Callable[[str], Any], str]] = {
    bool: (_BOOLEANS.__getitem__, "true or false"),
    int: (int, "a whole number"),
    float: (_finite, "a number"),
    str: (str, "a name"),
}


def _parsed(text: str, example: Value, place: str) -> Value:
    parse, wanted = _PARSERS[type(example)]
    try:
        value: Value = parse(text.lower())
    except (KeyError, ValueError):
        raise WfstfeatError(f"{place} needs {wanted}") from None
    return value


class _Option(NamedTuple):
    value: str
    place: str  # the file, the line and the option as it is written


def _options_in(path: Path) -> Iterator[tuple[str, _Option]]:
    for number, line in read_lines(path):
        for text in filter(None, re.split(r"\s+(?=--)", line.partition("#")[0].strip())):
            name, _, value = text.removeprefix("--").partition("=")
            option = _Option(value.strip().strip("\"'"), f"{path}:{number}: {text[:100]}")
            yield name.strip().lower().replace("_", "-"), option


class Options:
    """The options in a file, by Kaldi's rules. A missing file has none.

    Names ignore case and take `_` for `-`, the last of two values counts, and those in a --config
    file give way to the others.
    """

    def __init__(self, path: Path | None) -> None:
        self._options = dict(_options_in(path)) if path else {}
        self._used = set(_FOR_EVERY_PROGRAM)
        if path and (config := self._options.pop("config", None)):
            if not (found := SystemFolder(path.parent).in_recipe(config.value)):
                raise WfstfeatError(f"{config.place} names a missing file; put its options here")
            self._options = dict(_options_in(found)) | self._options

    def get(self, name: str, default: Value) -> Value:
        """The value has the type of the default."""
        self._used.add(name)
        if name not in self._options:
            return default
        text, place = self._options[name]
        return _parsed(text, default, place)

    def unsupported(self, name: str) -> WfstfeatError:
        return WfstfeatError(f"{self._options[name].place} is not supported")

    def allow_only(self, name: str, *values: Value) -> None:
        """Refuse an option unless it has one of these values, of which the first is its default."""
        if self.get(name, values[0]) not in values:
            raise self.unsupported(name)

    def refuse_the_rest(self, harmless: Collection[str] = ()) -> None:
        for name in self._options:
            if name not in self._used and name not in harmless:
                raise self.unsupported(name)


def lone_value(path: Path, example: Value) -> Value:
    """Read a file that holds one value, of the type of `example`."""
    text = " ".join(line for _, line in read_lines(path))
    return _parsed(text, example, f"{path}: holds {text[:40]!r}, and")


class SystemFolder(NamedTuple):
    """The folder of a final.mdl, in which Kaldi's scripts look for the rest of the system."""

    path: Path

    @classmethod
    def of(cls, model: Path) -> "SystemFolder":
        """A link to a model, with none of a system's files beside it, leads to the model's own."""
        here = cls(model.parent)
        is_alone = not here.find("tree", "final.mat", "cmvn_opts", "frame_subsampling_factor")
        return cls(model.resolve().parent) if model.is_symlink() and is_alone else here

    def find(self, *names: str) -> Path | None:
        """The first of these files. A broken link counts, so that reading it reports the fault."""
        return next(filter(os.path.lexists, (self.path / name for name in names)), None)

    def in_recipe(self, name: str) -> Path | None:
        """Find a file from here, or from the nearest folder above that has it."""
        above = Path(os.path.abspath(self.path)).parents[:_LEVELS_TO_RECIPE]  # noqa: PTH100
        return next(filter(os.path.isfile, (base / name for base in (self.path, *above))), None)

    def mfcc_config(self) -> Path | None:
        return self.find("mfcc.conf") or self.in_recipe("conf/mfcc.conf")

    def subsampling_factor(self) -> int | None:
        """How many frames of features make one frame of scores, if any file says."""
        factor, path = None, self.find("frame_subsampling_factor")
        if path:
            factor = lone_value(path, 1)
        elif path := self.find("init/info.txt"):  # of the chain2 recipes
            lines = (line for _, line in read_lines(path))
            matches = (re.fullmatch(r"frame_subsampling_factor\s+(\d{1,9})", x) for x in lines)
            factor = next((int(match[1]) for match in matches if match), None)
        elif path := self.find("conf/online.conf", "conf/model.conf", "../conf/model.conf"):
            factor = Options(path).get("frame-subsampling-factor", 0) or None
        if factor is not None and not 1 <= factor <= 100:
            raise WfstfeatError(f"{path}: has the subsampling factor {factor}; give 1 to 100")
        return factor

    def states_frame_shift(self) -> bool:
        return bool(self.find("frame_shift") or self.subsampling_factor())

    def frame_shift(self, mfcc_config: Path | None = None) -> float:
        """The seconds from one frame of the system's scores or lattices to the next."""
        if path := self.find("frame_shift"):
            seconds = lone_value(path, USUAL_FRAME_SHIFT)
        else:
            path = mfcc_config or self.mfcc_config()
            milliseconds = Options(path).get("frame-shift", 1000 * USUAL_FRAME_SHIFT)
            seconds = milliseconds * (self.subsampling_factor() or 1) / 1000
        if not 1e-4 <= seconds <= 10:
            raise WfstfeatError(f"{path}: gives a frame every {seconds:g} seconds; correct it")
        return seconds
