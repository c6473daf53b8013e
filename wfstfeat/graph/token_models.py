"""Language models whose words are letters or word pieces, and how they read a network's tokens."""

import sys
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfstfeat.arrays import Ints, ints, offsets_of
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.language.scripts import has_unspaced
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.formats.language.tokens.inventory import SEPARATORS, is_special
from wfstfeat.graph.vocabulary import Vocabulary, report_left_out, spoken_words
from wfstfeat.ngram.model import LanguageModel

_NEMO_OFFSET = 100  # NeMo writes the token in column c as the character c + 100.
_SPACES = (*SEPARATORS, "_", "#", "<w>", "<sil>")  # as a model of letters may write one
_UNKNOWN = -1
_SAMPLE = 2000


class TokenModel(NamedTuple):
    """The tables of cython_ext/token_model.pxi. A symbol is a word of `symbols`."""

    symbols: Vocabulary
    offsets: Ints  # token t is read as token_symbols[offsets[t]:offsets[t + 1]]
    token_symbols: Ints
    follows_boundary: NDArray[np.uint8]  # by token: whether one is read if it begins a word
    boundary: int  # its symbol, or 0 if the model has none


class _Reading(NamedTuple):
    """How a model writes the tokens."""

    spellings: Sequence[Sequence[str]]  # by column
    boundary: str | None
    is_of_letters: bool = False  # if so, the marks of pieces are not part of their spellings


def _by_name(tokens: Tokens, names: Sequence[str], words: set[str]) -> _Reading:
    gaps = [name for column, name in enumerate(names) if tokens.separates(column) and name in words]
    has_boundary = gaps and not tokens.marks_word_ends
    return _Reading([(name,) for name in names], gaps[0] if has_boundary else None)


def _share(words: set[str], among: set[str]) -> float:
    return len(words & among) / len(words)


def _are_letters(words: set[str]) -> bool:
    """A few letters become two characters when a file's accents are composed."""
    return sum(len(word) == 1 for word in words) > 0.98 * len(words)


def _nemo_names(tokens: Tokens, words: set[str], spaces: Sequence[str]) -> list[str] | None:
    """The character for each token, if the words are NeMo's characters and not plain text."""
    texts = [tokens.text(column) for column in range(len(tokens.names))]
    has_pieces = tokens.separator is None and any(len(text) > 1 for text in texts)
    if not (has_pieces and _are_letters(words)) or all(map(has_unspaced, words)):
        return None
    letters = {*"".join(texts).lower(), *"".join(texts).upper(), *spaces}
    if _share(words, letters) > 0.9 and (spaces or has_unspaced("".join(words))):
        return None
    points = range(_NEMO_OFFSET, _NEMO_OFFSET + len(texts))
    coded = [unicodedata.normalize("NFC", chr(min(point, sys.maxunicode))) for point in points]
    return coded if _share(words, set(coded)) > 0.98 else None


def _reading_of(tokens: Tokens, words: set[str]) -> _Reading | None:
    """Tell from a model's words whether they are tokens, and in which notation."""
    columns = range(len(tokens.names))
    texts = [tokens.text(column) for column in columns]
    plain = {word for word in words if not is_special(word)}
    if not plain:
        return None
    spaces = [word for space in _SPACES for word in (space, space.upper()) if word in words]
    if coded := _nemo_names(tokens, plain, spaces):
        return _by_name(tokens, coded, words)
    if not tokens.marks_boundaries:
        return None
    if spaces and _are_letters(plain):
        is_named = [name in words for name in tokens.names]
        spellings = [(tokens.names[c],) if is_named[c] else texts[c] for c in columns]
        return _Reading(spellings, spaces[0], is_of_letters=True)
    if len(plain) > 10 and plain <= set(map(str, columns)) and not "".join(texts).count("1"):
        return _by_name(tokens, list(map(str, columns)), words)
    folded = {word.casefold() for word in words}
    marked = {
        name.casefold()
        for column, name in enumerate(tokens.names)
        if tokens.separates(column) or (texts[column] and name != texts[column])
    }
    names = {name.casefold() for name in tokens.names}
    if folded & marked and _share({word.casefold() for word in plain}, names) > 0.8:
        return _by_name(tokens, tokens.names, words)
    return None


def _refuse_other_pieces(model: LanguageModel, tokens: Tokens, words: Sequence[str]) -> None:
    n_marked = sum(w[:1] in "▁Ġ" or w[:2] == "##" or w.endswith(("@@", "</w>")) for w in words)
    if n_marked > 0.2 * len(words):
        raise WfstfeatError(
            f"{model.path}: is a model of word pieces ({some_of(words)}), which are not those of "
            f"{tokens.path}; give a model of the network's own pieces, or of whole words"
        )


def token_model_of(
    model: LanguageModel, tokens: Tokens, lexicon: Lexicon | None
) -> TokenModel | None:
    """How the model reads the tokens, or None if it is a model of words."""
    sample = [word for word in model.vocabulary[:_SAMPLE] if not is_special(word)]
    if lexicon and sum(map(lexicon.lists, sample)) > 0.97 * len(sample):
        return None  # What the lexicon lists are words, however they look.
    if len(model.vocabulary) > 2 * len(tokens.names) + 10 * _SAMPLE:
        _refuse_other_pieces(model, tokens, model.vocabulary[:_SAMPLE])
        return None
    spoken = spoken_words(model)
    words = [model.vocabulary[number] for number in spoken]
    if not (reading := _reading_of(tokens, set(words))):
        _refuse_other_pieces(model, tokens, words[:_SAMPLE])
        return None
    symbols = Vocabulary.of(model, words, spoken)
    # NeMo's characters stand for numbers, so one of another case is another token.
    exact = {word: number for number, word in enumerate(words, 1)}
    is_text = reading.is_of_letters or reading.spellings[0] == (tokens.names[0],)
    find = symbols.known.find if is_text else exact.get
    read = [
        [find(unicodedata.normalize("NFC", symbol)) or _UNKNOWN for symbol in spelling]
        for spelling in reading.spellings
    ]
    boundary = exact[reading.boundary] if reading.boundary else 0
    used = {boundary, *(symbol for symbols_read in read for symbol in symbols_read)}
    kept = [number for symbol, number in enumerate(spoken, 1) if symbol in used]
    reason, advice = f"are no tokens of {tokens.path}", "give a model of the network's own tokens"
    if len(kept) < 0.9 * len(spoken):
        report_left_out(model, spoken, kept, reason, advice, 0.5)
    follows_boundary = [
        reading.is_of_letters or not tokens.begins_word(column) for column in range(len(read))
    ]
    return TokenModel(
        symbols,
        offsets_of(list(map(len, read))),
        ints([symbol for symbols_read in read for symbol in symbols_read]),
        np.array(follows_boundary, np.uint8),
        boundary,
    )
