"""What recognition gives."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from wfstfeat.formats.calibration import Calibration
from wfstfeat.formats.hypotheses import Hypothesis
from wfstfeat.lattice import lattice as internal
from wfstfeat.lattice.archive import write_lattices
from wfstfeat.lattice.operations import n_best
from wfstfeat.lattice.results import Printer

WITH_CONFIDENCES = Printer(calibration=Calibration())


@dataclass(frozen=True)
class Word:
    """Times are seconds from the start of the audio."""

    word: str
    start: float
    end: float
    confidence: float | None


class Lattice:
    """The word sequences that came close to the best."""

    def __init__(self, paths: internal.Lattice) -> None:
        self._paths = paths

    @property
    def weights(self) -> dict[str, float]:
        """By cost column."""
        return dict(self._paths.schema.weights)

    def nbest(self, count: int) -> list["Result"]:
        """The best distinct word sequences, without confidences."""
        return [result_of(found, self._paths) for found in n_best(self._paths, count)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """As an archive that the commands read."""
        with write_lattices(Path(path), self._paths.schema) as store:
            store(self._paths)


@dataclass(frozen=True)
class Result:
    words: tuple[Word, ...]
    costs: dict[str, float]  # unscaled, by column
    complete: bool  # false if the speech ended where the graph's sentences cannot
    lattice: Lattice = field(repr=False, compare=False)

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)


def result_of(found: Hypothesis, paths: internal.Lattice) -> Result:
    words = tuple(Word(w.word, w.start, w.end, w.confidence) for w in found.words)
    return Result(words, found.costs, found.complete, Lattice(paths))


def paths_of(lattice: Lattice) -> internal.Lattice:
    return lattice._paths
