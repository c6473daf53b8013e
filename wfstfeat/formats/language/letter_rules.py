"""Letter-to-sound rules: a decision tree that gives each letter its phones, by its neighbours."""

import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Self

import numpy as np

from wfstfeat.arrays import Ints, in_range
from wfstfeat.formats.storage.container import (
    StoredAsFields,
    damage_reported,
    read_records,
    require,
    write_records,
)

KIND = "pronunciations"


def neighbours() -> Iterator[int]:
    """Yield the offsets from the current letter in the order that the tree asks about them."""
    yield 0
    for distance in count(1):
        yield from (distance, -distance)


def word_hash(word: str) -> int:
    return zlib.crc32(word.encode()) >> 1


@dataclass(frozen=True, eq=False)
class LetterRules(StoredAsFields):
    """A grapheme-to-phoneme tree. Letters count from 1, and 0 is padding. Node 0 is the root."""

    alphabet: str
    branches: Ints  # sorted keys of parent * width + letter; branch b leads to node b + 1
    answers: Ints  # by node: an index into `sounds`
    # A sound has a string of phones for each pronunciation variant. Its first string also serves
    # the variants that it does not list.
    sounds: list[list[str]]
    learned: Ints  # the sorted hashes of the training words

    def __post_init__(self) -> None:
        require(self.answers.shape == (len(self.branches) + 1,), "its rules disagree")
        require(in_range(self.answers, 0, len(self.sounds)), "its rules disagree")
        is_forward = self.branches // (len(self.alphabet) + 1) <= np.arange(len(self.branches))
        require(is_forward.all() and len(self.learned), "its rules disagree")
        require(
            all(one and all(isinstance(v, str) for v in one) for one in self.sounds), "bad sounds"
        )

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {letter: number for number, letter in enumerate(self.alphabet, 1)}

    def _known_form(self, word: str) -> str:
        """Return the word in lower case, without the accents that the alphabet lacks."""
        word = word.casefold().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        return "".join(
            c if c in self._numbers else unicodedata.normalize("NFD", c)[0] for c in word
        )

    def has_learned(self, word: str) -> bool:
        key = np.int32(word_hash(self._known_form(word)))
        return bool(self.learned.take(self.learned.searchsorted(key), mode="clip") == key)

    def _sound(self, letters: list[int], place: int) -> list[str]:
        node, width = 0, len(self.alphabet) + 1
        for offset in neighbours():
            key = node * width + (
                letters[place + offset] if 0 <= place + offset < len(letters) else 0
            )
            branch = int(self.branches.searchsorted(np.int32(key)))
            if branch == len(self.branches) or self.branches[branch] != key:
                break
            node = branch + 1
        return self.sounds[int(self.answers[node])]

    def __call__(self, word: str) -> list[tuple[str, ...]]:
        """Return the word's pronunciations, or [] if it has a character outside the alphabet."""
        letters = [self._numbers.get(letter, 0) for letter in self._known_form(word)]
        if not letters or not all(letters):
            return []
        sounds = [self._sound(letters, place) for place in range(len(letters))]
        variants = (
            " ".join(sound[k if k < len(sound) else 0] for sound in sounds).split()
            for k in range(max(map(len, sounds)))
        )
        return list(dict.fromkeys(tuple(phones) for phones in variants if phones))

    def phones(self) -> list[str]:
        return sorted({phone for sound in self.sounds for one in sound for phone in one.split()})

    def save(self, path: Path) -> None:
        with write_records(path, KIND) as writer:
            writer.write(self.to_record())

    @classmethod
    def load(cls, path: Path) -> Self:
        with damage_reported(path):
            [record] = read_records(path, KIND)
            return cls.from_record(record)
