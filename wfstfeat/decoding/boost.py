"""Favoured words and phrases, as an automaton that the search runs beside the graph."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from wfstfeat.arrays import Floats, Ints, floats, ints
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.transcripts.tables import find_in_any_case

log = logging.getLogger(__name__)

BOOST = "boost"  # the column
BONUS = 3.0  # for each word, where the list gives none

_WITH_BONUS = re.compile(r"(.*?)\s+:\s*(\S+)")
_LARGEST = 1000

_Phrase = tuple[int, ...]


@dataclass(frozen=True)
class Phrases:
    """Aho and Corasick's automaton, whose states are unfinished phrases. State 0 is none.

    A phrase gains word by word, or the beam would lose it before its end. Until then the gain is
    credit, which is paid back on leaving the state.
    """

    arcs: list[tuple[int, int]]  # a state and a word
    targets: Ints
    gains: Floats  # the phrases that the arc ends, and its target's credit
    failures: Ints  # by state
    credits: Floats

    @classmethod
    def of(cls, bonuses: Mapping[_Phrase, float]) -> "Phrases":
        credits: dict[_Phrase, float] = {(): 0}
        for phrase, bonus in bonuses.items():
            for length in range(1, len(phrase)):
                credits[phrase[:length]] = max(credits.get(phrase[:length], 0), length * bonus)
        states = {prefix: number for number, prefix in enumerate(credits)}

        def suffixes(words: _Phrase) -> Iterable[_Phrase]:
            return (words[first:] for first in range(len(words) + 1))

        def longest(words: _Phrase) -> _Phrase:
            return next(suffix for suffix in suffixes(words) if suffix in states)

        read = [words for words in credits | dict(bonuses) if words]
        earned = [sum(bonuses.get(s, 0) * len(s) for s in suffixes(words)) for words in read]
        return cls(
            [(states[words[:-1]], words[-1]) for words in read],
            ints([states[longest(words)] for words in read]),
            floats(earned) + floats([credits[longest(words)] for words in read]),
            ints([states[longest(prefix[1:])] if prefix else -1 for prefix in states]),
            floats(list(credits.values())),
        )


def read_boosts(path: Path) -> dict[str, float]:
    """Lines of `word word… [:bonus]`."""
    bonuses = {}
    for number, line in read_lines(path):
        if not line.startswith("# "):
            phrase, bonus = (
                match.groups() if (match := _WITH_BONUS.fullmatch(line)) else (line, BONUS)
            )
            try:
                bonuses[phrase] = float(bonus)
            except ValueError:
                raise WfstfeatError(
                    f"{path}:{number}: its bonus is {bonus!r}; write a line like `new york :2.5`"
                ) from None
    return bonuses


def find_phrases(bonuses: Mapping[str, float], words: Sequence[str], source: str) -> Phrases:
    ids = {word: number for number, word in enumerate(words) if number}
    listed = list(dict.fromkeys(word for phrase in bonuses for word in phrase.split()))
    found = dict(zip(listed, find_in_any_case(listed, ids), strict=True))
    if unknown := [word for word in listed if not found[word]]:
        log.warning(
            f"{source}: the graph lacks these words, so their lines have no effect until it is "
            f"built with them: {some_of(unknown, len(unknown))}"
        )
    if wild := [phrase for phrase, bonus in bonuses.items() if not abs(bonus) <= _LARGEST]:
        raise WfstfeatError(f"{source}: the bonus of {wild[0]} is out of range; try 1 to 10")
    spelled = {tuple(found[word] or 0 for word in text.split()): b for text, b in bonuses.items()}
    return Phrases.of(
        {phrase: bonus for phrase, bonus in spelled.items() if phrase and all(phrase)}
    )
