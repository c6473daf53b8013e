"""The JSON files of a transformers tokenizer, and other lists of tokens in JSON.

A tokenizer's tokens are spread over a folder. vocab.json or tokenizer.json has most of them, and
the files beside it have those that were added later, and say which is the padding.
"""

import json
import logging
from pathlib import Path
from typing import Any

from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.tokens.inventory import Tokens
from wfstfeat.formats.language.tokens.listing import Listing, names_by_column
from wfstfeat.formats.storage.files import read_lines, uncompressed_name

log = logging.getLogger(__name__)

VOCABULARIES = ("vocab.json", "tokenizer.json")
COMPANIONS = ("added_tokens.json", "special_tokens_map.json", "tokenizer_config.json")

_SPECIAL_ROLES = ("unk_token", "bos_token", "eos_token", "pad_token")
_WRONG_SHAPE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)
_LONGEST_GAP = 1000  # of unnamed columns before an added token


def _name_in(entry: Any) -> str | None:
    """A special token is written as its name, or as a table of its properties."""
    name = entry.get("content") if isinstance(entry, dict) else entry
    return name if isinstance(name, str) else None


def _pair(name: Any, column: Any) -> tuple[str, int]:
    if isinstance(name, dict | list) or isinstance(column, dict | list):
        raise TypeError("it nests too deeply")
    str(name).encode()  # JSON can escape half of a surrogate pair, which cannot be printed.
    return str(name), int(column)


def _pairs(table: Any) -> list[tuple[str, int]]:
    if isinstance(table, list):  # A unigram model lists each piece with its score.
        return [_pair(e[0] if isinstance(e, list) else e, n) for n, e in enumerate(table)]
    if all(key.isdecimal() and isinstance(name, str) for key, name in table.items()):
        return [_pair(name, column) for column, name in table.items()]
    return [_pair(name, column) for name, column in table.items()]


class _Tokenizer:
    """What the files have said so far."""

    def __init__(self) -> None:
        self.added: dict[str, int] = {}
        self.special: set[str] = set()
        self.settings: dict[str, str] = {}

    def note(self, path: Path, table: Any) -> None:
        """Take the added tokens and the settings from one file."""
        if path.name == "added_tokens.json":
            self.added |= _pairs(table)
            return
        described = table.get("added_tokens_decoder") or {}
        entries = [entry | {"id": column} for column, entry in described.items()]
        for entry in entries + (table.get("added_tokens") or []):
            self.added |= [_pair(entry["content"], entry["id"])]
            if entry.get("special"):
                self.special.add(entry["content"])
        for key in (*_SPECIAL_ROLES, "word_delimiter_token", "target_lang"):
            if name := _name_in(table.get(key)):
                self.settings[key] = name

    def listing(self, path: Path, pairs: list[tuple[str, int]], is_tokenizer: bool) -> Listing:
        """An added token never replaces another, as it may be of another language's table."""
        columns, taken = dict(pairs), {column for _, column in pairs}
        added = {
            c: name for name, c in self.added.items() if name not in columns and c not in taken
        }
        gap = range(max(taken, default=0) + 1, max(added, default=0))
        if len(gap) <= len(added) + _LONGEST_GAP:
            added = {column: f"<unnamed {column}>" for column in gap} | added
        names = names_by_column(path, pairs + [(name, c) for c, name in added.items()])
        settings = self.settings
        special = self.special | {settings[role] for role in _SPECIAL_ROLES if role in settings}
        delimiter = settings.get("word_delimiter_token")
        has_own = Tokens(path, tuple(columns), -1).marks_boundaries
        if delimiter and delimiter in added.values() and has_own:
            # A tokenizer adds its default delimiter even to a vocabulary that has another.
            special, delimiter = special | {delimiter}, None
        return Listing(
            names, settings.get("pad_token"), delimiter, frozenset(special), is_tokenizer
        )


def _loaded(path: Path) -> Any:
    return json.loads("\n".join(line for _, line in read_lines(path, compose_accents=False)))


def _with_companions(path: Path) -> _Tokenizer:
    tokenizer = _Tokenizer()
    names = ("tokenizer.json", *COMPANIONS) if uncompressed_name(path).name in VOCABULARIES else ()
    for other in (path.with_name(name) for name in names if name != path.name):
        try:
            if other.is_file():
                tokenizer.note(other, _loaded(other))
        except _WRONG_SHAPE as error:
            raise WfstfeatError(
                f"{other}: is not as transformers writes it ({error}); save the tokenizer again, "
                f"or move this file away from {path.name}"
            ) from None
    return tokenizer


def _of_language(path: Path, tables: dict[str, Any], given: str | None, stated: str | None) -> Any:
    """MMS has a table for each language."""
    if given is None and len(tables) == 1:
        return next(iter(tables.values()))
    if given is None and stated in tables:
        log.warning(
            f"{path}: has {len(tables):,} languages, and tokenizer_config.json chooses {stated}; "
            f"to choose one yourself, write {path}:{stated}"
        )
        return tables[stated]
    if given not in tables:
        lack = "has several languages" if given is None else f"has no language {given}"
        raise WfstfeatError(
            f"{path}: {lack}; choose among {some_of(tables)}, as in {path}:{next(iter(tables))}"
        )
    return tables[given]


def read_json_listing(path: Path, language: str | None) -> Listing:
    tokenizer = _with_companions(path)
    try:
        table = _loaded(path)
        keys = table if isinstance(table, dict) else {}
        is_tokenizer = isinstance(keys.get("model"), dict) and "vocab" in keys["model"]
        if is_tokenizer:
            tokenizer.note(path, table)
            table = keys["model"]["vocab"]
        elif isinstance(keys.get("labels"), list):  # pyctcdecode's alphabet.json
            table = keys["labels"]
        if table and isinstance(table, dict) and all(isinstance(t, dict) for t in table.values()):
            table = _of_language(path, table, language, tokenizer.settings.get("target_lang"))
        elif language is not None:
            raise WfstfeatError(f"{path}: has no table for each language; leave out :{language}")
        pairs = _pairs(table)
    except _WRONG_SHAPE as error:
        raise WfstfeatError(f'{path}: is not JSON like {{"a": 0, "b": 1}} ({error})') from None
    return tokenizer.listing(path, pairs, is_tokenizer)
