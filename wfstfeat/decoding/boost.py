"""Favoured words and phrases, as an automaton that the search runs beside the graph."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from wfstfeat.arrays import Floats, Ints, floats, ints
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.graph.graph import Graph, WordIndex

if TYPE_CHECKING:
    from wfstfeat.graph.lexicon_tree import LexiconTree
    from wfstfeat.graph.spelling import Speller

    # A static graph, or one of the two kinds that are composed with a language model as they go.
    SearchSpace = Graph | LexiconTree | Speller

log = logging.getLogger(__name__)

BOOST = "boost"  # the column
# The default bonuses for each word, chosen on dev sets. A new word on a line of its own gets twice
# as much, because it starts far behind and is seldom heard by mistake.
_BONUS, _SPELLED_BONUS = 3.0, 4.0

_WITH_BONUS = re.compile(r"(.*?)\s+:\s*(\S+)")
# Other tools write `word:4`, or a tab and the bonus. A colon after a digit is text, as in 10:30.
_WITH_PLAIN_BONUS = re.compile(r"(.*?(?:[^\d\s](?=:)|\S(?= *\t)))(?::|\s*\t)\s*([-+]?\d*\.?\d+)")
_WITH_PHONES = re.compile(r"(\S+)\s+/([^/]*[^/\s][^/]*)/")
_MISWRITTEN = re.compile(r"\s/|[:\t]\s*-?\d")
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


class Boost(NamedTuple):
    """One line of a boost list."""

    words: tuple[str, ...]
    bonus: float | None  # for each word; None is the default
    phones: tuple[str, ...] = ()  # the pronunciation of a single word, if it is given

    def bonus_in(self, space: "SearchSpace") -> float:
        if self.bonus is not None:
            return self.bonus
        if isinstance(space, Graph):
            return _BONUS
        usual = _BONUS if space.graph.blank < 0 else _SPELLED_BONUS
        is_new = len(self.words) == 1 and space.vocabulary.known.find(self.words[0]) is None
        return 2 * usual if is_new else usual


def parse_boost(line: str, place: str, bonus: float | None = None) -> Boost:
    """Parse `word word… [:bonus]` or `word /phone phone…/ [:bonus]`."""
    line = unicodedata.normalize("NFC", line).strip()
    if bonus is None and (
        match := _WITH_BONUS.fullmatch(line) or _WITH_PLAIN_BONUS.fullmatch(line)
    ):
        try:
            line, bonus = match[1], float(match[2])
        except ValueError:
            raise WfstfeatError(
                f"{place}: its bonus is {match[2]!r}; write a line like `new york :2.5`"
            ) from None
    if not abs(bonus or 0) <= _LARGEST:
        raise WfstfeatError(f"{place}: the bonus of {line} is out of range; try 1 to 10")
    if match := _WITH_PHONES.fullmatch(line):
        return Boost((match[1],), bonus, tuple(match[2].split()))
    if _MISWRITTEN.search(line):
        log.warning(
            f"{place}: {line!r} is taken as words; to give a bonus or phones, write a line like "
            "`new york :2.5` or `york /Y AO R K/ :2.5`"
        )
    return Boost(tuple(line.split()), bonus)


def read_boosts(path: Path) -> tuple[Boost, ...]:
    lines = ((number, line) for number, line in read_lines(path) if not line.startswith("# "))
    return tuple(parse_boost(line, f"{path}:{number}") for number, line in lines)


def _with_new_words(
    space: "LexiconTree | Speller", boosts: Sequence[Boost], source: str
) -> "LexiconTree | Speller":
    """A new word keeps the spelling that it first has in the list."""
    spellings: dict[str, str] = {}
    bonuses: dict[str, float] = {}
    phones: dict[str, Sequence[str]] = {}
    for boost in boosts:
        if any(word.startswith("/") for word in boost.words):  # These are misplaced phones.
            continue
        bonus = boost.bonus_in(space)
        for listed in boost.words:
            word = spellings.setdefault(listed.casefold(), listed)
            bonuses[word] = max(bonus, bonuses.get(word, bonus))
            if boost.phones:
                phones[word] = boost.phones
    return space.with_boosts(bonuses, phones, source)


def _takes_phones(space: "SearchSpace", word: str) -> bool:
    return not isinstance(space, Graph) and space.takes_pronunciation(word)


def boosted(
    space: "SearchSpace", boosts: Sequence[Boost], source: str
) -> tuple["SearchSpace", Phrases]:
    """Return the search space with any words that it can add, and the automaton of the phrases."""
    if isinstance(space, Graph):
        indexes = [WordIndex(space.words, 1)]
        complaint = "the graph lacks these words, so their lines have no effect until it is built "
        complaint += "with them, or --lm takes its place"
    else:
        space = _with_new_words(space, boosts, source)
        vocabulary = space.vocabulary
        indexes = [vocabulary.known, WordIndex(vocabulary.words, vocabulary.n_known)]
        cause = "have no pronunciation in the model's phones; give one, as in `word /W ER D/`"
        if space.graph.blank >= 0:
            cause = "cannot be spelt in the tokens, or are not in the lexicon"
        complaint = f"these words {cause}. Their lines have no effect"
    if ignored := [b.words[0] for b in boosts if b.phones and not _takes_phones(space, b.words[0])]:
        log.warning(f"{source}: this search cannot use the pronunciations of {some_of(ignored)}")
    listed = dict.fromkeys(word for boost in boosts for word in boost.words)
    found = {w: next(filter(None, (index.find(w) for index in indexes)), 0) for w in listed}
    if unknown := [word for word in listed if not found[word]]:
        log.warning(f"{source}: {complaint}: {some_of(unknown, len(unknown))}")
    bonuses = {
        tuple(found[word] for word in boost.words): boost.bonus_in(space) for boost in boosts
    }
    return space, Phrases.of({words: b for words, b in bonuses.items() if words and all(words)})
