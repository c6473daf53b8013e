"""The rules of JSGF grammars: their syntax, their imports, and what each rule's name refers to."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedInput

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.storage.files import head_of, read_text, rereadable
from wfstfeat.settings import is_encoding

log = logging.getLogger(__name__)

Node = Tree[Token] | Token
Rule = tuple["Grammar", str]

_SUFFIXES = (".jsgf", ".gram")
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
    TAG: /\{(\\.|[^}\\])*\}/
    WORD: /[^\s;=|*+<>()\[\]{}\/"]+/

    %ignore /\s+/
    %ignore /\/\/[^\n]*/
    %ignore /\/\*(.|\n)*?\*\//
"""
_WITH_TAGS = "%extend ?item: item TAG -> tagged"
_WITHOUT_TAGS = "%ignore TAG"


@cache
def _parser(tags: str) -> Lark:
    return Lark(f"{_SYNTAX}\n{tags}\n", parser="lalr")


def _declared_encoding(path: Path) -> str | None:
    header = re.match(rb"\s*#JSGF\s+\S+[ \t]+([\w-]+)", head_of(path, 200))
    return header[1].decode() if header and is_encoding(header[1].decode()) else None


def _parse(path: Path) -> Tree[Token]:
    with rereadable(path):
        text = read_text(path, _declared_encoding(path))
    try:
        return _parser(_WITH_TAGS).parse(text)
    except UnexpectedInput as error:
        stray_line = error.line
    try:
        tree = _parser(_WITHOUT_TAGS).parse(text)
    except UnexpectedInput as error:
        line = text.split("\n")[max(error.line, 0) - 1]
        raise WfstfeatError(
            f"{path}:{max(error.line, 1)}: is not valid JSGF at column {error.column} of "
            f"{line[:200]!r}; a rule reads `public <name> = one | two [three];`"
        ) from None
    log.warning(
        f"{path}:{stray_line}: a tag follows no word, rule or bracket, so the file's tags are "
        "ignored; write each one as in `yes {AGREE}`"
    )
    return tree


def _simple(name: str) -> str:
    """A grammar's name without its package."""
    return name.rpartition(".")[2]


def _declared_name(path: Path) -> str | None:
    """Find a grammar's name without parsing its file, which may be large or damaged."""
    head = re.sub(
        rb"//[^\n]*|/\*.*?\*/", b" ", head_of(path, 1 << 16).replace(b"\0", b""), flags=re.S
    )
    found = re.search(rb"(?<![\w<])grammar\s+([^\s;]+)\s*;", head.partition(b"<")[0])
    return found[1].decode(errors="replace") if found else None


@dataclass(eq=False)
class Grammar:
    path: Path
    loaded: dict[Path, "Grammar"]  # shared by all the grammars that refer to one another
    name: str = ""  # with its package, as declared
    has_tags: bool = False
    rules: dict[str, Node] = field(default_factory=dict)
    public: list[Token] = field(default_factory=list)
    imports: list[tuple[str, str, "Grammar"]] = field(default_factory=list)  # grammar, rule or *
    _found: dict[str, Rule] = field(default_factory=dict)

    def _likely_files(self, name: str) -> Iterator[Path]:
        """Packages are folders, as in Java. They begin here, or where this file's own begins."""
        folder, package = self.path.parent, tuple(self.name.split(".")[:-1])
        stems = [folder / name.replace(".", "/"), folder / _simple(name), folder / name]
        if package and (whole := folder.absolute()).parts[-len(package) :] == package:
            stems.append(whole.parents[len(package) - 1] / name.replace(".", "/"))
        files = (Path(f"{stem}{suffix}") for stem in stems for suffix in _SUFFIXES)
        return filter(Path.is_file, files)

    def _grammar_named(self, name: str) -> "Grammar | None":
        """A file that declares the name is preferred to one that is only called by it."""
        likely = list(self._likely_files(name))
        beside = sorted(p for s in _SUFFIXES for p in self.path.parent.glob(f"*{s}") if p.is_file())
        declaring = (path for path in [*likely, *beside] if _declared_name(path) == name)
        path = next(declaring, likely[0] if likely else None)
        return load_grammar(path, self.loaded) if path else None

    def add_import(self, reference: Token) -> None:
        owner, _, rule = reference[1:-1].rpartition(".")
        place = f"{self.path}:{reference.line}"
        if not owner:
            raise WfstfeatError(
                f"{place}: imports {reference}, which names no rule; write "
                f"`import <{rule}.*>;` for all the public rules of that grammar"
            )
        if not (imported := self._grammar_named(owner)):
            raise WfstfeatError(f"{place}: imports {owner}; put {owner}.jsgf or .gram beside it")
        self.imports.append((owner, rule, imported))

    def _owners(self, owner: str, name: str) -> list["Grammar"]:
        """The grammars that a reference could mean, by section 2.2 of the JSGF specification."""
        is_own = owner in ("", self.name, _simple(self.name), self.path.stem)
        if is_own and name in self.rules:
            return [self]
        exact = [grammar for full, _, grammar in self.imports if owner in (full, grammar.name)]
        if not owner:
            return [grammar for _, rule, grammar in self.imports if rule in (name, "*")]
        if named := exact or [g for full, _, g in self.imports if full.endswith(f".{owner}")]:
            return named
        # A fully qualified name needs no import.
        return [grammar] if (grammar := self._grammar_named(owner)) else []

    def _resolve(self, reference: Token) -> Rule:
        owner, _, name = reference[1:-1].rpartition(".")
        place = f"{self.path}:{reference.line}"
        defining = [one for one in dict.fromkeys(self._owners(owner, name)) if name in one.rules]
        visible = [one for one in defining if one is self or f"<{name}>" in one.public]
        if len(visible) > 1:
            choices = " or ".join(f"<{one.name or one.path.stem}.{name}>" for one in visible)
            raise WfstfeatError(f"{place}: {reference} is ambiguous; write {choices}")
        if visible:
            return visible[0], name
        if defining:
            raise WfstfeatError(
                f"{place}: there is no rule {reference} that this grammar may use; put `public` "
                f"before it in {defining[0].path}"
            )
        raise WfstfeatError(
            f"{place}: there is no rule {reference}; "
            f"define or import it (defined here: {some_of(self.rules)})"
        )

    def find(self, reference: Token) -> Rule:
        if reference not in self._found:
            self._found[str(reference)] = self._resolve(reference)
        return self._found[reference]


def load_grammar(path: Path, loaded: dict[Path, Grammar]) -> Grammar:
    if path.resolve() in loaded:
        return loaded[path.resolve()]
    grammar = loaded[path.resolve()] = Grammar(path, loaded)
    tree = _parse(path)
    grammar.has_tags = any(tree.find_data("tagged"))
    for statement in tree.children:
        match statement:
            case Token(type="WORD"):
                grammar.name = str(statement)
            case Tree(data="import", children=[Token() as name]):
                grammar.add_import(name)
            case Tree(data="rule", children=[public, Token() as name, body]):
                if name[1:-1] in grammar.rules:
                    raise WfstfeatError(f"{path}:{name.line}: {name} is defined twice; keep one")
                grammar.rules[name[1:-1]] = body
                if public:
                    grammar.public.append(name)
    return grammar
