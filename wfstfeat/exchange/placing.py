"""Giving other tools' lattices their places in recordings, which Kaldi keeps in `segments`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.speech.data_dir import read_origins
from wfstfeat.formats.storage.files import head_of
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.lattice import Lattice

_SEGMENTS = re.compile(r"(.*[._-])?segments(\.txt)?(\.gz)?")
_SEGMENT = re.compile(rb"\s*([^\0-\x20]+[ \t]+){2}[\d.]+[ \t]+-?[\d.]+([ \t]+\d+)?[ \t]*([\r\n]|$)")


def is_segments_file(path: Path) -> bool:
    """By its name, or else by its first line."""
    if _SEGMENTS.fullmatch(path.name):
        return not path.is_dir()
    return path.is_file() and bool(_SEGMENT.match(head_of(path, 1024)))


class Places:
    """The recording, channel, start and speaker of each id in some data directories or segments."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        self._origins: dict[str, Origin] = {}
        segments = []
        for path in inputs:
            if is_segments_file(path) or path.is_dir():
                self._origins |= read_origins(path)
                segments += [x for x in (path, path / "segments") if x.is_file()]
            elif not path.exists() and str(path) != "-":
                path.stat()  # It raises the usual error.
        # If all the inputs are cut into segments, a lattice that they lack has unknown times.
        self._lists_all = segments[0] if segments and len(segments) == len(inputs) else None

    def placed(self, lattice: Lattice) -> Lattice:
        """A lattice that knows its place, as those of our own decoder do, keeps it."""
        key = lattice.origin.utterance
        if lattice.origin != Origin(key, key):
            return lattice
        if key not in self._origins and self._lists_all:
            raise WfstfeatError(
                f"{self._lists_all}: has no line for {key}; give the segments that were decoded"
            )
        return replace(lattice, origin=self._origins.get(key, lattice.origin))
