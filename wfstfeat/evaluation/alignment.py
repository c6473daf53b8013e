"""Aligning a hypothesis with its reference."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wfstfeat._ext import edits
from wfstfeat._ext.edits import Kind
from wfstfeat.arrays import ints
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
    """Tokens as the kernel's nodes."""

    def __init__(
        self, tokens: Iterable[Token], comparison: Comparison, codes: dict[str, int]
    ) -> None:
        self.nodes: list[tuple[int, int, int, int]] = [(Kind.NOTHING, 0, 0, 0)]
        self.words: dict[int, Word] = {}  # by node, in their compared form
        last = 0
        opened: list[list[int]] = []  # where each choice began, and where its alternatives end
        for token in tokens:
            if isinstance(token, Word):
                if form := comparison.form(token.text):
                    kind = Kind.OPTIONAL if token.is_optional else Kind.WORD
                    last = self._add(kind, last, code=codes.setdefault(form, len(codes)))
                    self.words[last] = Word(form, token.is_optional, token.confidence)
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

    def _add(self, kind: Kind, before: int, other: int = 0, code: int = 0) -> int:
        self.nodes.append((kind, code, before, other))
        return len(self.nodes) - 1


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


def align(
    reference: Iterable[Token], hypothesis: Iterable[Token], comparison: Comparison, rules: Rules
) -> list[Step]:
    codes: dict[str, int] = {}
    wanted, found = (_Network(tokens, comparison, codes) for tokens in (reference, hypothesis))
    pairs = _fragment_pairs(codes) if rules.sclite and rules.fragments else ()
    error = 0 if rules.sclite else _ERROR
    costs = (error + SKIP_COSTS[0], *SKIP_COSTS[1:])
    return [
        Step(edit, wanted.words.get(a), found.words.get(b), place)
        for edit, a, b, place in edits.align(
            ints(wanted.nodes), ints(found.nodes), pairs, costs, error + SUBSTITUTION_COST
        ).tolist()
    ]
