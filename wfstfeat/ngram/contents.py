"""What every kind of binary n-gram file gives, once it is open."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from wfstfeat.arrays import Floats, Ints
from wfstfeat.formats.storage.outputs import open_output


class Kernel(Protocol):
    def reader(self, pays_ahead: bool) -> object:
        """A capsule with an LmReader. Without `pays_ahead`, a step costs just its own word."""

    def ngrams(self) -> list[tuple[Ints, Floats, Floats]]:
        """For each order: its words, costs and back-off costs."""


@dataclass(frozen=True)
class Contents:
    layout: str  # as `wfstfeat info` names it
    vocabulary: tuple[str, ...]
    counts: tuple[int, ...]  # of n-grams, by order
    unigram_costs: Floats
    kernel: Kernel
    data: memoryview  # the whole file

    def save(self, path: Path | None) -> None:
        with open_output(path) as file:
            file.write(self.data)


def id_of(word: str, vocabulary: Sequence[str]) -> int:
    """It is -1 for a word that is not there."""
    return vocabulary.index(word) if word in vocabulary else -1
