"""L for a CTC network: every way to spell each word in its tokens, and the boundaries of words."""

from collections import Counter
from collections.abc import Hashable, Sequence
from enum import IntEnum
from itertools import product
from math import inf
from typing import NamedTuple

from wfstfeat.arrays import floats, ints
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.language.tokens import SpelledLexicon, Tokens
from wfstfeat.formats.language.tokens.orthography import Orthography
from wfstfeat.formats.language.tokens.spelled_lexicon import Piece
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.language import Language
from wfstfeat.graph.pronunciations import Entries, PhoneSymbols, Rows, composed_lg, grammar_fst
from wfstfeat.hmm.phones import FIRST_TOKEN, SILENCE, Position

# By whether a token is the first of its word, and whether it is the last.
_POSITIONS = {
    (True, False): Position.INITIAL,
    (False, False): Position.INTERNAL,
    (False, True): Position.FINAL,
    (True, True): Position.WHOLE,
}


class _Gap(IntEnum):
    """L's states between words. G's disambiguation symbols come after any separators."""

    BOUNDED = 0  # Any word may begin. This is the start state.
    UNBOUNDED = 1  # A separator must come, or a token that can begin a word by itself.
    BOUNDED_AFTER_SYMBOL = 2
    UNBOUNDED_AFTER_SYMBOL = 3
    FINAL = 4


_BOUNDED = (_Gap.BOUNDED, _Gap.BOUNDED_AFTER_SYMBOL)
_UNBOUNDED = (_Gap.UNBOUNDED, _Gap.UNBOUNDED_AFTER_SYMBOL)


class Spellings(NamedTuple):
    """The ways to spell one key of a word, as paths from position 0 to the last piece's end."""

    key: Hashable  # Two words have a spelling in common only if they have the same key.
    pieces: Sequence[Piece]
    cost: float
    is_bounded: bool  # whether any word may follow, with no separator


class TokenSpeller:
    """Spells words in a CTC network's tokens, as a lexicon lists them or else in every way."""

    def __init__(self, lexicon: Lexicon, tokens: Tokens) -> None:
        self.lexicon, self.tokens = lexicon, tokens
        if isinstance(lexicon, SpelledLexicon):
            self.orthography = lexicon.orthography
        else:
            self.orthography = Orthography(tokens, list(lexicon.entries))
        # A lexicon of word pieces gives their marks itself.
        self._follows_marks = isinstance(lexicon, SpelledLexicon) or tokens.separator is not None
        gaps = [column for column in range(len(tokens.names)) if tokens.separates(column)]
        usual = [c for c in gaps if c == tokens.separator or len(tokens.names[c]) == 1]
        gaps = sorted(usual or gaps, key=lambda column: column != tokens.separator)
        self.separators = gaps if self._follows_marks else []

    def may_begin(self, column: int) -> bool:
        is_sound = self.tokens.is_silent(column) and self.tokens.separator is None
        return not self._follows_marks or is_sound or self.orthography.may_begin(column)

    def is_bounded(self, key: str) -> bool:
        """Whether any word may follow one whose key ends as this does."""
        if not (self._follows_marks and self.tokens.marks_boundaries):
            return True
        return bool(key) and self.orthography.needs_no_boundary(key)

    def _listed(self, columns: Sequence[int], cost: float) -> Spellings:
        pieces = [Piece(place, place + 1, column) for place, column in enumerate(columns)]
        is_bounded = self.is_bounded(self.orthography.token_keys[columns[-1]])
        return Spellings(tuple(columns), pieces, cost, is_bounded)

    def __call__(self, word: str) -> list[Spellings]:
        lexicon = self.lexicon
        if not isinstance(lexicon, SpelledLexicon):
            return [
                self._listed(self.tokens.columns_of(word, names, f"{lexicon.path}:{line}"), cost)
                for names, cost, line in lexicon.pronunciations(word)
            ]
        if (column := lexicon.sound_token(word)) is not None:
            return [self._listed([column], 0.0)]
        found = {key: lexicon.pieces(key) for key in self.orthography.keys(word)}
        return [
            Spellings(key, found[key], 0.0, self.is_bounded(key)) for key in found if found[key]
        ]


class _Word(NamedTuple):
    entry: int
    spellings: Spellings | None  # Garbage has none.


def _find_entries(language: Language, speller: TokenSpeller) -> tuple[Entries, list[_Word]]:
    ids, words = {(0, 0.0): 0}, list[_Word]()
    for number, word in enumerate(language.words[1:], 1):
        if word == UNKNOWN_WORD and language.garbage_cost is not None:
            words.append(_Word(ids.setdefault((number, 0.0), len(ids)), None))
            continue
        for spellings in speller(word):
            words.append(_Word(ids.setdefault((number, spellings.cost), len(ids)), spellings))
    return Entries(ints([word for word, _ in ids]), floats([cost for _, cost in ids]), []), words


class _Builder:
    """Builds L, which maps tokens to entries.

    Tokens carry their position in the word, so no spelling is a prefix of another, and only words
    with the same key need disambiguation symbols. The last disambiguation symbol is for garbage.
    """

    def __init__(self, speller: TokenSpeller, words: Sequence[_Word], n_g_disambig: int) -> None:
        self._speller, self._words, self._n_g_disambig = speller, words, n_g_disambig
        self._may_begin = list(map(speller.may_begin, range(len(speller.tokens.names))))
        self._homophones = Counter(word.spellings.key for word in words if word.spellings)
        self._n_disambig = n_g_disambig + max(self._homophones.values(), default=0) + 1
        # Until the tokens are counted, the end symbol is -1, and the others count down from it.
        self._garbage_symbol = -1 - self._n_disambig
        self._labels: dict[tuple[int, Position], int] = {}
        self._rows: Rows = []
        self._n_states = len(_Gap)

    def _new_state(self) -> int:
        self._n_states += 1
        return self._n_states - 1

    def _label(self, column: int, position: Position) -> int:
        """The first separator is the graph's silence."""
        is_silence = position is Position.PAUSE and column == self._speller.separators[0]
        phone = SILENCE if is_silence else FIRST_TOKEN + column
        return self._labels.setdefault((phone, position), len(self._labels) + 1)

    def _add_gaps(self, n_entries: int) -> None:
        for column in self._speller.separators:
            pause = self._label(column, Position.PAUSE)
            self._rows += [
                (gap, _Gap.BOUNDED, pause, 0, 0) for gap in (_Gap.BOUNDED, _Gap.UNBOUNDED)
            ]
        for gaps in (_BOUNDED, _UNBOUNDED):
            for gap in gaps:
                self._rows.append((gap, _Gap.FINAL, -1, 0, 0))
                symbols = range(self._n_g_disambig)
                self._rows += [(gap, gaps[1], -2 - k, n_entries + k, 0) for k in symbols]

    def _add_word(self, entry: int, spellings: Spellings, rank: int) -> None:
        """`rank` counts the earlier words that have the same key."""
        length = max(piece.end for piece in spellings.pieces)
        states = {end: self._new_state() for end in {piece.end for piece in spellings.pieces}}
        gap = _Gap.BOUNDED if spellings.is_bounded else _Gap.UNBOUNDED
        if self._homophones[spellings.key] > 1:
            self._rows.append((states[length], gap, -2 - self._n_g_disambig - rank, 0, 0))
        else:
            states[length] = gap
        for begin, end, column in spellings.pieces:
            label = self._label(column, _POSITIONS[begin == 0, end == length])
            if begin:
                self._rows.append((states[begin], states[end], label, 0, 0))
            else:
                gaps = _BOUNDED + _UNBOUNDED if self._may_begin[column] else _BOUNDED
                self._rows += [(source, states[end], label, entry, 0) for source in gaps]

    def _garbage_costs(self, language: Language) -> dict[int, float]:
        """What each token costs in garbage.

        A grammar's garbage is any speech, at a cost for each token. A language model's is one
        unknown word, at a cost for each letter. Where no boundary would show that word's end, each
        token costs as much as a rare word, or the unknown word would swallow the known ones.
        """
        speller, tokens, cost = self._speller, self._speller.tokens, language.garbage_cost or 0.0
        keys = speller.orthography.token_keys
        is_spelled = isinstance(speller.lexicon, SpelledLexicon)
        columns = [
            c for c, key in enumerate(keys) if key or (tokens.is_silent(c) and not is_spelled)
        ]
        if language.rare_word_cost is None:
            return dict.fromkeys(columns + speller.separators, cost)
        return {
            column: cost * len(keys[column].rstrip())
            + language.rare_word_cost
            * (speller.orthography.is_unspaced(column) or not tokens.marks_boundaries)
            for column in columns
        }

    def _add_garbage(self, entry: int, language: Language) -> None:
        """Garbage lies between its own symbols, so it shares no state with any word.

        That symbol also follows each token, so that T∘L has one state there, and not one for each
        token with an arc for each next token.
        """
        speller, rows, symbol = self._speller, self._rows, self._garbage_symbol
        is_word = language.rare_word_cost is not None
        bounded, unbounded, after_token, within = (self._new_state() for _ in range(4))
        ends = {True: self._new_state(), False: self._new_state()}  # by whether it is bounded
        rows += [(gap, bounded, symbol, entry, 0) for gap in _BOUNDED]
        if any(self._may_begin):
            rows += [(gap, unbounded, symbol, entry, 0) for gap in _UNBOUNDED]
        rows += [(after_token, within, symbol, 0, 0), (ends[True], _Gap.BOUNDED, symbol, 0, 0)]
        rows.append((ends[False], _Gap.UNBOUNDED, symbol, 0, 0))
        for column, cost in self._garbage_costs(language).items():
            if column in speller.separators:
                rows.append((within, after_token, self._label(column, Position.INTERNAL), 0, cost))
                continue
            sources = [bounded, unbounded] if self._may_begin[column] else [bounded]
            if not is_word or speller.orthography.may_continue(column):
                sources.append(within)
            end = ends[speller.is_bounded(speller.orthography.token_keys[column])]
            targets = [end] if is_word and speller.tokens.ends_word(column) else [end, after_token]
            for source, target in product(sources, targets):
                label = self._label(column, _POSITIONS[source != within, target == end])
                rows.append((source, target, label, 0, cost))

    def build(self, language: Language, n_entries: int) -> tuple[Fst, PhoneSymbols]:
        self._add_gaps(n_entries)
        seen = Counter[Hashable]()
        for entry, spellings in self._words:
            if spellings:
                self._add_word(entry, spellings, seen[spellings.key])
                seen[spellings.key] += 1
            else:
                self._add_garbage(entry, language)
        final_costs = [0 if state == _Gap.FINAL else inf for state in range(self._n_states)]
        fst = Fst.from_rows(_Gap.BOUNDED, final_costs, self._rows)
        fst.inputs[fst.inputs < 0] = len(self._labels) - fst.inputs[fst.inputs < 0]
        return fst, PhoneSymbols(list(self._labels), self._n_disambig)


def build_token_lg(
    speller: TokenSpeller, language: Language, budget: Budget
) -> tuple[Fst, Entries, PhoneSymbols]:
    """Return L∘G, determinized and minimized, with the meanings of its outputs and its inputs."""
    entries, words = _find_entries(language, speller)
    g, n_g_disambig = grammar_fst(language, entries)
    lexicon_fst, symbols = _Builder(speller, words, n_g_disambig).build(
        language, len(entries.words)
    )
    return composed_lg(lexicon_fst, g, language, speller.lexicon, budget), entries, symbols
