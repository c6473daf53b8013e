"""JSGF grammars, expanded into word acceptors."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from lark import Token, Tree

from wfstfeat.arrays import ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.jsgf_rules import Grammar, Node, load_grammar
from wfstfeat.formats.language.tags import Tagger
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD

MAX_STATES = 2_000_000
MAX_NESTING = 150  # of rules and brackets together

_SPECIAL_RULES = ("<NULL>", "<VOID>", "<GARBAGE>")


class Jsgf(NamedTuple):
    acceptor: Fst  # with epsilons, for the union of the public rules
    tagger: Tagger | None  # None if there are no tags


def _unescaped(token: str) -> str:
    """The text between a token's quotes or braces."""
    return re.sub(r"\\(.)", r"\1", token[1:-1])


def _check_size(grammar: Grammar, n_states: int) -> None:
    if n_states > MAX_STATES:
        raise WfstfeatError(
            f"{grammar.path}: expands to over {MAX_STATES:,} states; simplify it or use an LM"
        )


def _count_states(
    grammar: Grammar, node: Node | None, known: dict[tuple[Path, str], int], depth: int = 0
) -> int:
    """Estimate the number of states without expanding the grammar.

    `known` holds the counts of finished rules, and 0 for the rules that are being counted.
    """
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(node, Tree):
        inner = depth if node.data in ("branch", "optional", "tagged") else depth + 1
        return sum(_count_states(grammar, child, known, inner) for child in node.children)
    if node is None or node.type != "RULE" or node in _SPECIAL_RULES:
        return node is not None and node.type not in ("WEIGHT", "TAG")
    owner, name = grammar.find(node)
    if (key := (owner.path, name)) not in known:
        known[key] = 0
        known[key] = _count_states(owner, owner.rules[name], known, depth)
    return known[key] + 1


class _Expansion:
    """Thompson's construction. No method adds an arc into its `start` or out of its `end`."""

    def __init__(self, has_tags: bool) -> None:
        self.words = {"<eps>": 0}
        self.arcs: list[tuple[int, int, int, int, float]] = []
        self.n_states = 2
        # the entry and end states of the rules that are being expanded
        self.open_rules: dict[tuple[Path, str], tuple[int, int]] = {}
        self.has_tags = has_tags
        self.tags: list[str | None] = []  # by bracket; see `Tagger`
        self.brackets: list[int] = []  # by arc
        self.after_bracket: dict[int, int] = {}  # where each closing bracket leads

    def state(self) -> int:
        self.n_states += 1
        return self.n_states - 1

    def arc(
        self, start: int, end: int, word: str = "<eps>", cost: float = 0.0, bracket: int = 0
    ) -> None:
        label = self.words.setdefault(word, len(self.words))
        self.arcs.append((start, end, label, label, cost))
        self.brackets.append(bracket)

    def bracketed(self, start: int, end: int, tag: str | None) -> tuple[int, int]:
        """Add a pair of brackets, and return the two states within them."""
        self.tags.append(tag)
        first, last = self.state(), self.state()
        self.arc(start, first, bracket=len(self.tags))
        self.arc(last, end, bracket=-len(self.tags))
        self.after_bracket[last] = end
        return first, last

    def expand(self, grammar: Grammar, node: Node, start: int, end: int) -> None:
        _check_size(grammar, self.n_states)
        if isinstance(node, Token):
            if node.type == "RULE":
                self.reference(grammar, node, start, end)
            elif node.type == "QUOTED":
                words = _unescaped(node).split() or ["<eps>"]
                self.sequence(grammar, [Token("WORD", word) for word in words], start, end)
            else:
                self.arc(start, end, str(node))
        elif node.data == "choice":
            self.choice(
                grammar, [b.children for b in node.children if isinstance(b, Tree)], start, end
            )
        elif node.data == "tagged":
            item, tag = node.children
            self.expand(grammar, item, *self.bracketed(start, end, _unescaped(str(tag))))
        elif node.data == "optional":
            self.arc(start, end)
            self.expand(grammar, node.children[0], start, end)
        else:
            first, last = self.state(), self.state()
            self.expand(grammar, node.children[0], first, last)
            for source, target in ((start, first), (last, first), (last, end)):
                self.arc(source, target)
            if node.data == "any_number":
                self.arc(start, end)

    def sequence(self, grammar: Grammar, items: list[Node], start: int, end: int) -> None:
        for item in items[:-1]:
            middle = self.state()
            self.expand(grammar, item, start, middle)
            start = middle
        self.expand(grammar, items[-1], start, end)

    def choice(self, grammar: Grammar, branches: list[list[Node]], start: int, end: int) -> None:
        weights = [float(str(b[0]).strip("/f \t\n")) if b[0] else 1.0 for b in branches]
        if (total := sum(weights)) == math.inf:
            raise WfstfeatError(f"{grammar.path}: has a weight that is too large; scale them down")
        for weight, (_, *items) in zip(weights, branches, strict=True):
            if weight > 0:
                self.arc(start, entry := self.state(), cost=math.log(total) - math.log(weight))
                self.sequence(grammar, items, entry, end)

    def reference(self, grammar: Grammar, token: Token, start: int, end: int) -> None:
        if token == "<NULL>":
            self.arc(start, end)
        if token in ("<NULL>", "<VOID>"):
            return
        if token == "<GARBAGE>" and "GARBAGE" not in grammar.rules:
            self.arc(start, end, UNKNOWN_WORD)
            return
        owner, name = grammar.find(token)
        if (owner.path, name) not in self.open_rules:
            if self.has_tags:
                start, end = self.bracketed(start, end, None)
            self.arc(start, entry := self.state())
            self.open_rules[owner.path, name] = entry, end
            self.expand(owner, owner.rules[name], entry, end)
            del self.open_rules[owner.path, name]
            return
        entry, rule_end = self.open_rules[owner.path, name]
        while end != rule_end and end in self.after_bracket:
            end = self.after_bracket[end]
        if end != rule_end:
            raise WfstfeatError(
                f"{grammar.path}:{token.line}: {token} refers to itself before its end, and JSGF "
                "allows only right recursion; move it last, or use * or +"
            )
        self.arc(start, entry)


def expand_jsgf(path: Path, or_garbage: bool = False) -> Jsgf:
    """The weights of each set of alternatives are normalised to probabilities."""
    try:
        grammar = load_grammar(path, {})
        if not grammar.public:
            raise WfstfeatError(f"{path}: has no public rule; put `public` before the main one")
        known: dict[tuple[Path, str], int] = {}
        _check_size(grammar, sum(_count_states(grammar, name, known) for name in grammar.public))
        expansion = _Expansion(any(one.has_tags for one in grammar.loaded.values()))
        for name in grammar.public:
            expansion.reference(grammar, name, 0, 1)
    except RecursionError:
        raise WfstfeatError(
            f"{path}: nests its rules too deeply, over {MAX_NESTING} levels; flatten them"
        ) from None
    if or_garbage:
        expansion.arc(0, 1, UNKNOWN_WORD)
    final_costs = [math.inf, 0.0] + [math.inf] * (expansion.n_states - 2)
    fst = Fst.from_rows(0, final_costs, expansion.arcs)
    fst.output_symbols.update(enumerate(expansion.words))
    if not expansion.has_tags:
        return Jsgf(fst, None)
    return Jsgf(fst, Tagger.of(fst, ints(expansion.brackets), expansion.tags))


def read_jsgf(path: Path) -> Fst:
    return expand_jsgf(path).acceptor
