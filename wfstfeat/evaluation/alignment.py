"""Aligning a hypothesis with its reference."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from wfstfeat._ext import edits
from wfstfeat._ext.edits import Kind
from wfstfeat.arrays import Ints, ints
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.markup import Mark, Rules, Token, Word

# sclite's weights, in thousandths. Its small cost for an empty alternative only breaks ties.
SKIP_COSTS = (3000, 2000, 1)  # for a word, an optional word, and nothing
SUBSTITUTION_COST = 4000
_ERROR = 1 << 34  # outweighs all of those


class Step(NamedTuple):
    """An optional word that is left out is correct, and has nothing on the other side."""

    edit: int  # an `edits.Edit`
    reference: Word | None
    hypothesis: Word | None
    place: int  # in the reference, the same whatever the hypothesis


class _Network:
    """Transcripts, one after another, as the kernel's nodes."""

    def __init__(self, transcripts: Iterable[Iterable[Token]], codes: dict[str, int]) -> None:
        self._nodes = array("i", (Kind.NOTHING, 0, 0, 0))
        self.words: list[Word | None] = [None]  # by node
        self.ends: list[int] = []  # the last node of each transcript
        for tokens in transcripts:
            self._extend(tokens, codes)
            self.ends.append(len(self.words) - 1)

    @property
    def nodes(self) -> Ints:
        return ints(self._nodes).reshape(-1, 4)

    def _extend(self, tokens: Iterable[Token], codes: dict[str, int]) -> None:
        last = len(self.words) - 1
        opened: list[list[int]] = []  # where each choice began, and where its alternatives end
        for token in tokens:
            if isinstance(token, Word):
                kind = Kind.OPTIONAL if token.is_optional else Kind.WORD
                last = self._add(kind, last, 0, codes.setdefault(token.text, len(codes)), token)
            elif token is Mark.OPEN:
                opened.append([last])
            elif token is not Mark.NOTHING:
                entry, *joined = opened[-1]
                last = self._add(Kind.NOTHING, last) if last == entry else last
                last = self._add(Kind.JOIN, joined[0], last) if joined else last
                opened[-1] = [entry, last]
                if token is Mark.OR:
                    last = entry
                else:
                    opened.pop()

    def _add(
        self, kind: Kind, before: int, other: int = 0, code: int = 0, word: Word | None = None
    ) -> int:
        self._nodes.extend((kind, code, before, other))
        self.words.append(word)
        return len(self.words) - 1


def _fragment_pairs(codes: dict[str, int]) -> Iterator[tuple[int, int]]:
    """`th-` matches the words that begin so, and `-ing` those that end so."""
    fragments = {word for word in codes if len(word) > 1 and "-" in (word[0], word[-1])}
    for fragment in fragments:
        for word in codes:
            if (
                word.endswith(fragment[1:])
                if fragment[0] == "-"
                else word.startswith(fragment[:-1])
            ):
                yield codes[fragment], codes[word]
                if word not in fragments:  # between two fragments, the reference's decides
                    yield codes[word], codes[fragment]


def _place_by_written_words(reference: Sequence[Token], steps: list[Step]) -> None:
    """Count places in the reference's own words, since its nodes depend on the hypothesis."""
    first = max(0, next((token.source for token in reference if isinstance(token, Word)), 0))
    place = 0
    for index, (edit, wanted, found, _) in enumerate(steps):
        place = wanted.source - first + 1 if wanted else place
        steps[index] = Step(edit, wanted, found, place)


def align_in_turn(
    references: Sequence[Sequence[Token]],
    hypothesis: Sequence[Token],
    comparison: Comparison,
    rules: Rules,
) -> list[list[Step]]:
    """Align one hypothesis with references that follow one another, and give each its steps."""
    codes: dict[str, int] = {}
    said = heard = None
    if comparison.normalizes:
        said, heard = map(comparison.vocabulary, (chain(*references), hypothesis))
    wanted = _Network((comparison.units(tokens, rules, heard) for tokens in references), codes)
    found = _Network([comparison.units(hypothesis, rules, said)], codes)
    pairs = _fragment_pairs(codes) if rules.sclite and rules.fragments else ()
    error = 0 if rules.sclite else _ERROR
    costs = (error + SKIP_COSTS[0], *SKIP_COSTS[1:])
    steps = edits.align(wanted.nodes, found.nodes, pairs, costs, error + SUBSTITUTION_COST)
    starts, shares = [0, *wanted.ends], [list[Step]() for _ in wanted.ends]
    for edit, a, b, place in zip(*(column.data for column in ints(steps.T)), strict=True):
        turn = bisect_left(wanted.ends, place)
        shares[turn].append(Step(edit, wanted.words[a], found.words[b], place - starts[turn]))
    if comparison.normalizes or comparison.by_characters:
        for tokens, own in zip(references, shares, strict=True):
            _place_by_written_words(tokens, own)
    return shares


def align(
    reference: Iterable[Token], hypothesis: Iterable[Token], comparison: Comparison, rules: Rules
) -> list[Step]:
    return align_in_turn([list(reference)], list(hypothesis), comparison, rules)[0]
