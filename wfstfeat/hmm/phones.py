"""Phone sets, position-dependent phones, and spelling words in a model's phones."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import cast

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.lexicon import Lexicon, Pronunciation
from wfstfeat.formats.transcripts.tables import find_phones

# These are the first two phones of every model. A lexicon may use them in upper or lower case.
SILENCE, GARBAGE = 0, 1
NO_PHONE = -1
_RESERVED = {"SIL": SILENCE, "SPN": GARBAGE, "sil": SILENCE, "spn": GARBAGE}


class Position(IntEnum):
    """A phone's position in its word, like Kaldi's _B, _I, _E and _S. Word times rely on it."""

    INITIAL = 0
    INTERNAL = 1
    FINAL = 2
    WHOLE = 3
    PAUSE = 4  # between words
    UNKNOWN = 5  # in phone recognition, where each phone is treated as a word


# The phones of a pronunciation, each with its position.
Spelling = tuple[tuple[int, Position], ...]


def phone_set(names: Iterable[str]) -> tuple[str, ...]:
    return ("SIL", "SPN", *sorted(name for name in names if name not in _RESERVED))


FIRST_TOKEN = len(phone_set([]))  # CTC tokens are numbered as phones, after the reserved ones.


def phone_ids(phones: Sequence[str]) -> dict[str, int]:
    return _RESERVED | {phone: index for index, phone in enumerate(phones)}


def with_positions(phones: Sequence[int]) -> Spelling:
    if len(phones) == 1:
        return ((phones[0], Position.WHOLE),)
    inner = ((phone, Position.INTERNAL) for phone in phones[1:-1])
    return ((phones[0], Position.INITIAL), *inner, (phones[-1], Position.FINAL))


class Speller:
    """Spells a lexicon's words in a model's phones."""

    def __init__(self, lexicon: Lexicon, phones: Sequence[str]) -> None:
        self.lexicon = lexicon
        self._phones = phones
        self._ids = phone_ids(phones)

    @cached_property
    def _matches(self) -> dict[str, int | None]:
        """The model's id for each phone of a lexicon that uses another case, or stress marks."""
        lexicon_phones = self.lexicon.phones()
        return dict(zip(lexicon_phones, find_phones(lexicon_phones, self._ids), strict=True))

    def has_most_phones(self) -> bool:
        """Whether the model has most of the lexicon's phones, and so is of the same language."""
        return sum(phone is not None for phone in self._matches.values()) > 0.8 * len(self._matches)

    @property
    def spoken_phones(self) -> Sequence[int]:
        return range(GARBAGE + 1, len(self._phones))

    def __call__(self, word: str) -> list[tuple[Spelling, float]]:
        """Return the word's pronunciations with their costs, or [] if the lexicon lacks it."""
        variants = []
        for phones, cost, line in self.lexicon.pronunciations(word):
            ids = [self._ids[name] if name in self._ids else self._matches[name] for name in phones]
            if None in ids:
                place = self.lexicon.place_of(word, line)
                raise WfstfeatError(
                    f"{place}: {word} uses the phone {phones[ids.index(None)]}, which the "
                    f"model lacks; respell it with the model's ({some_of(self._phones, 60)}), "
                    "or train with this lexicon"
                )
            variants.append((with_positions(cast(list[int], ids)), cost))
        return variants


class _PhoneLexicon(Lexicon):
    def pronunciations(self, word: str) -> list[Pronunciation]:
        uses_case = len({phone.islower() for phone in self.entries if phone.isalpha()}) > 1
        return self.entries.get(word, []) if uses_case else super().pronunciations(word)


class PhoneSpeller(Speller):
    """For phone recognition: each of a model's spoken phones is a word."""

    def __init__(self, phones: Sequence[str], source: Path) -> None:
        entries = {phone: [Pronunciation((phone,), 0.0, 0)] for phone in phones[GARBAGE + 1 :]}
        super().__init__(_PhoneLexicon(source, entries), phones)

    def __call__(self, word: str) -> list[tuple[Spelling, float]]:
        return [(((phone, Position.UNKNOWN),), 0.0) for [(phone, _)], _ in super().__call__(word)]
