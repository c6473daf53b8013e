"""JSGF grammars, expanded into word acceptors."""

import math
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedInput

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.storage.files import head_of, read_text, rereadable
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD
from wfstfeat.settings import is_encoding

Node = Tree[Token] | Token

MAX_STATES = 2_000_000
MAX_NESTING = 150  # of rules and brackets together

_SPECIAL_RULES = ("<NULL>", "<VOID>", "<GARBAGE>")
_SYNTAX = r"""
    start: HEADER? ("grammar" WORD ";")? (import | rule)*
    import: "import" RULE ";"
    rule: [PUBLIC] RULE "=" choice ";"
    choice: branch ("|" branch)*
    branch: [WEIGHT] item+
    ?item: WORD | QUOTED | RULE
         | "(" choice ")"
         | "[" choice "]" -> optional
         | item "*" -> any_number
         | item "+" -> at_least_one

    PUBLIC: "public"
    HEADER.2: /#JSGF[^;\n]*;?/i
    RULE: /<[^<>\s]+>/
    WEIGHT: /\/\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?f?\s*\//
    QUOTED: /"(\\.|[^"\\])*"/
    WORD: /[^\s;=|*+<>()\[\]{}\/"]+/

    %ignore /\s+/
    %ignore /\/\/[^\n]*/
    %ignore /\/\*(.|\n)*?\*\//
    %ignore /\{(\\.|[^}\\])*\}/
"""


@cache
def _parser() -> Lark:
    return Lark(_SYNTAX, parser="lalr")


@dataclass
class _Grammar:
    path: Path
    rules: dict[str, Node] = field(default_factory=dict)
    public: list[Token] = field(default_factory=list)
    imports: list[tuple[str, str, "_Grammar"]] = field(default_factory=list)  # grammar, rule or *

    def find(self, reference: Token) -> tuple["_Grammar", str]:
        owner, _, name = reference[1:-1].rpartition(".")
        if name in self.rules and owner.rpartition(".")[2] in ("", self.path.stem):
            return self, name
        for imported, rule, grammar in self.imports:
            named = not owner or f".{imported}".endswith(f".{owner}")
            if named and (owner or rule in (name, "*")) and f"<{name}>" in grammar.public:
                return grammar, name
        raise WfstfeatError(
            f"{self.path}:{reference.line}: there is no rule {reference}; "
            f"define or import it (defined here: {some_of(self.rules)})"
        )


def _declared_encoding(path: Path) -> str | None:
    header = re.match(rb"\s*#JSGF\s+\S+[ \t]+([\w-]+)", head_of(path, 200))
    return header[1].decode() if header and is_encoding(header[1].decode()) else None


def _parse(path: Path) -> Tree[Token]:
    with rereadable(path):
        text = read_text(path, _declared_encoding(path))
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        line = text.split("\n")[max(error.line, 0) - 1]
        raise WfstfeatError(
            f"{path}:{max(error.line, 1)}: is not valid JSGF at column {error.column} of "
            f"{line[:200]!r}; a rule reads `public <name> = one | two [three];`"
        ) from None


def _imported_path(importer: Path, name: str, line: int | None) -> Path:
    for stem in (name.replace(".", "/"), name.rpartition(".")[2]):
        for suffix in (".jsgf", ".gram"):
            if (path := importer.parent / (stem + suffix)).is_file():
                return path
    raise WfstfeatError(f"{importer}:{line}: imports {name}; put {name}.jsgf or .gram beside it")


def _load(path: Path, loaded: dict[Path, _Grammar]) -> _Grammar:
    if path.resolve() in loaded:
        return loaded[path.resolve()]
    grammar = loaded[path.resolve()] = _Grammar(path)
    for statement in _parse(path).children:
        match statement:
            case Tree(data="import", children=[Token() as name]):
                owner, _, rule = name[1:-1].rpartition(".")
                imported = _load(_imported_path(path, owner, name.line), loaded)
                grammar.imports.append((owner, rule, imported))
            case Tree(data="rule", children=[public, Token() as name, body]):
                if name[1:-1] in grammar.rules:
                    raise WfstfeatError(f"{path}:{name.line}: {name} is defined twice; keep one")
                grammar.rules[name[1:-1]] = body
                if public:
                    grammar.public.append(name)
    return grammar


def _check_size(grammar: _Grammar, n_states: int) -> None:
    if n_states > MAX_STATES:
        raise WfstfeatError(
            f"{grammar.path}: expands to over {MAX_STATES:,} states; simplify it or use an LM"
        )


def _count_states(
    grammar: _Grammar, node: Node | None, known: dict[tuple[Path, str], int], depth: int = 0
) -> int:
    """Estimate the number of states without expanding the grammar.

    `known` holds the counts of finished rules, and 0 for the rules that are being counted.
    """
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(node, Tree):
        inner = depth if node.data in ("branch", "optional") else depth + 1
        return sum(_count_states(grammar, child, known, inner) for child in node.children)
    if node is None or node.type != "RULE" or node in _SPECIAL_RULES:
        return node is not None and node.type != "WEIGHT"
    owner, name = grammar.find(node)
    if (key := (owner.path, name)) not in known:
        known[key] = 0
        known[key] = _count_states(owner, owner.rules[name], known, depth)
    return known[key] + 1


class _Expansion:
    """Thompson's construction. No method adds an arc into its `start` or out of its `end`."""

    def __init__(self) -> None:
        self.words = {"<eps>": 0}
        self.arcs: list[tuple[int, int, int, int, float]] = []
        self.n_states = 2
        # the entry and end states of the rules that are being expanded
        self.open_rules: dict[tuple[Path, str], tuple[int, int]] = {}

    def state(self) -> int:
        self.n_states += 1
        return self.n_states - 1

    def arc(self, start: int, end: int, word: str = "<eps>", cost: float = 0.0) -> None:
        label = self.words.setdefault(word, len(self.words))
        self.arcs.append((start, end, label, label, cost))

    def expand(self, grammar: _Grammar, node: Node, start: int, end: int) -> None:
        _check_size(grammar, self.n_states)
        if isinstance(node, Token):
            if node.type == "RULE":
                self.reference(grammar, node, start, end)
            elif node.type == "QUOTED":
                words = re.sub(r"\\(.)", r"\1", node[1:-1]).split() or ["<eps>"]
                self.sequence(grammar, [Token("WORD", word) for word in words], start, end)
            else:
                self.arc(start, end, str(node))
        elif node.data == "choice":
            self.choice(
                grammar, [b.children for b in node.children if isinstance(b, Tree)], start, end
            )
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

    def sequence(self, grammar: _Grammar, items: list[Node], start: int, end: int) -> None:
        for item in items[:-1]:
            middle = self.state()
            self.expand(grammar, item, start, middle)
            start = middle
        self.expand(grammar, items[-1], start, end)

    def choice(self, grammar: _Grammar, branches: list[list[Node]], start: int, end: int) -> None:
        weights = [float(str(b[0]).strip("/f \t\n")) if b[0] else 1.0 for b in branches]
        if (total := sum(weights)) == math.inf:
            raise WfstfeatError(f"{grammar.path}: has a weight that is too large; scale them down")
        for weight, (_, *items) in zip(weights, branches, strict=True):
            if weight > 0:
                self.arc(start, entry := self.state(), cost=math.log(total) - math.log(weight))
                self.sequence(grammar, items, entry, end)

    def reference(self, grammar: _Grammar, token: Token, start: int, end: int) -> None:
        if token == "<NULL>":
            self.arc(start, end)
        if token in ("<NULL>", "<VOID>"):
            return
        if token == "<GARBAGE>" and "GARBAGE" not in grammar.rules:
            self.arc(start, end, UNKNOWN_WORD)
            return
        owner, name = grammar.find(token)
        if (owner.path, name) not in self.open_rules:
            self.arc(start, entry := self.state())
            self.open_rules[owner.path, name] = entry, end
            self.expand(owner, owner.rules[name], entry, end)
            del self.open_rules[owner.path, name]
            return
        entry, rule_end = self.open_rules[owner.path, name]
        if end != rule_end:
            raise WfstfeatError(
                f"{grammar.path}:{token.line}: {token} refers to itself before its end, and JSGF "
                "allows only right recursion; move it last, or use * or +"
            )
        self.arc(start, entry)


def read_jsgf(path: Path, or_garbage: bool = False) -> Fst:
    """Return an acceptor, with epsilons, for the union of the public rules.

    The weights of each set of alternatives are normalised to probabilities.
    """
    expansion = _Expansion()
    try:
        grammar = _load(path, {})
        if not grammar.public:
            raise WfstfeatError(f"{path}: has no public rule; put `public` before the main one")
        known: dict[tuple[Path, str], int] = {}
        _check_size(grammar, sum(_count_states(grammar, name, known) for name in grammar.public))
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
    return fst
