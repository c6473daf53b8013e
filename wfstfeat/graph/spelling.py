"""What the search needs to spell words in a CTC network's tokens, with no graph to build.

cython_ext/spelling.pxi makes the states as the search reaches them. Here each token and each word
gets a key, as formats/language/tokens/orthography.py describes.
"""

import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from wfstfeat._ext.search import Keys, Role, SpellingNetwork, TokenArc
from wfstfeat.arrays import Ints, floats, ints, offsets_of
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.language.scripts import UNSPACED_RANGES
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.formats.language.tokens.orthography import WORD_END, Orthography, WordKeys
from wfstfeat.formats.storage.container import damage_reported, require
from wfstfeat.graph.graph import Graph, cost_columns
from wfstfeat.graph.token_models import token_model_of
from wfstfeat.graph.unknown_words import SpellingCosts, code_points, sorted_keys
from wfstfeat.graph.vocabulary import Vocabulary, report_left_out, spoken_words
from wfstfeat.hmm.phones import NO_PHONE, SILENCE, Position, phone_set
from wfstfeat.ngram.model import LanguageModel, model_in_memory

log = logging.getLogger(__name__)

# These were chosen on the dev sets of test-clean and Common Voice, with wav2vec2-base-960h.
_WEIGHTS = {"am": 1.0, "lm": 0.4, "pron": 1.0, "spelling": 0.4, "unknown": -2.8, "words": 1.0}
_TOKEN_MODEL_WEIGHTS = {"am": 1.0, "lm": 0.4, "pron": 1.0, "words": 1.0}

_FIRST_TOKEN_KEY = 0xF0000  # With a lexicon, each token's key is one private-use character.


class _Entry(NamedTuple):
    key: str
    word: int
    cost: float = 0.0


def _token_graph(tokens: Tokens, weights: dict[str, float]) -> Graph:
    """The labels that the search puts on its arcs. State 0 is between words, and 1 within one."""
    reserved, n_units = phone_set([]), len(tokens.names)
    labels = [(-1, NO_PHONE, 0)]
    for unit in range(n_units):
        kinds = {
            TokenArc.REPEAT: (NO_PHONE, 0),
            TokenArc.FIRST_IN_WORD: (len(reserved) + unit, Position.INITIAL),
            TokenArc.LATER_IN_WORD: (len(reserved) + unit, Position.INTERNAL),
            TokenArc.PAUSE: (SILENCE, Position.PAUSE),
        }
        labels += [(unit, *kinds[kind]) for kind in sorted(kinds)]
    nothing = np.zeros(len(labels), np.int32)
    return Graph(
        fingerprint="ctc",
        n_units=n_units,
        words=("<eps>",),
        phones=(*reserved, *tokens.names),
        weights=weights,
        marks_words=True,
        labels=ints(labels),
        start=0,
        level_ends=ints([2]),
        offsets=ints([0, len(labels), len(labels)]),
        targets=nothing,
        inputs=ints(np.arange(len(labels))),
        outputs=nothing,
        costs=cost_columns(weights, len(labels)),
        final_states=ints([0]),
        final_costs=cost_columns(weights, 1),
        blank=tokens.blank,
        name=str(tokens.path),
    )


class Speller:
    """The search space of CTC tokens, with an optional language model and an optional lexicon.

    Threads share it. Words outside the vocabulary can be spelt unless it is closed, as it always
    is with a lexicon. The language model may be of words, or of letters or word pieces.
    """

    def __init__(
        self, tokens: Tokens, model: LanguageModel | None, lexicon: Lexicon | None, is_closed: bool
    ) -> None:
        self._tokens, self._lexicon = tokens, lexicon
        self.is_open = not (is_closed or lexicon)
        self.marks_boundaries = tokens.marks_boundaries
        self.token_model = token_model_of(model, tokens, lexicon) if model else None
        if self.token_model and is_closed and not lexicon:
            log.warning("a model of tokens has no words, so only boosted words can be recognised")
        word_model = None if self.token_model else model
        words = word_model.vocabulary if word_model else list(lexicon.entries if lexicon else ())
        self._orthography = Orthography(tokens, words)
        self.has_bytes = tokens.has_bytes and not lexicon
        self._read_tokens()
        self._read_words(word_model)
        self._boosts: dict[int, float] = {}  # the largest bonus of each boosted word
        self._added: list[_Entry] = []
        unread = [c for c in np.flatnonzero(self.roles == 0).tolist() if c != tokens.blank]
        self.graph = replace(_token_graph(tokens, self._default_weights()), unread=tuple(unread))

    def stored(self, model: LanguageModel) -> Graph:
        """A graph that holds the tokens and this speller's model of tokens, and can be saved."""
        tokens, compiled = self._tokens, np.frombuffer(model.compiled(), np.uint8)
        stated = {"word_delimiter": tokens.word_delimiter, "special": sorted(tokens.special)}
        return replace(self.graph, speller=stated | {"model": compiled})

    @classmethod
    def restored(cls, graph: Graph) -> Self:
        path, record = Path(graph.name), graph.speller or {}
        with damage_reported(path):
            names, special = graph.phones[-graph.n_units :], frozenset(record["special"])
            tokens = Tokens(path, names, graph.blank, record["word_delimiter"], special)
            model = model_in_memory(path, memoryview(record["model"]))
            speller = cls(tokens, model, None, False)
            require(speller.graph.weights.keys() == graph.weights.keys(), "its columns are wrong")
        speller.graph = replace(speller.graph, weights=graph.weights)
        return speller

    def unread_tokens(self) -> dict[int, str]:
        """The names of the tokens that are neither the blank nor part of any word, by column."""
        return self.graph.unread_tokens()

    def _read_tokens(self) -> None:
        tokens, keys = self._tokens, self._orthography.token_keys
        if self._lexicon:
            listed = set(self._lexicon.phones())
            keys = [
                chr(_FIRST_TOKEN_KEY + column) if key or name in listed else ""
                for column, (key, name) in enumerate(zip(keys, tokens.names, strict=True))
            ]
        self.roles = np.array([self._role(c, key) for c, key in enumerate(keys)], np.uint8)
        is_spelling = (self.roles & (Role.BEGINS | Role.CONTINUES)).tolist()
        keys = [key if spells else "" for key, spells in zip(keys, is_spelling, strict=True)]
        self.token_offsets = offsets_of([len(key) for key in keys])
        self.token_letters = code_points("".join(keys))
        self.bounded_edges = self._bounded_edges()

    def _role(self, column: int, key: str) -> int:
        tokens, orthography = self._tokens, self._orthography
        if tokens.separates(column):
            return Role.SEPARATES
        if column == tokens.blank or not key:
            return 0
        shows_no_boundary = orthography.joins_words or not tokens.marks_boundaries
        if shows_no_boundary and not self._lexicon and orthography.attaches(column):
            return Role.CONTINUES | Role.ATTACHES
        roles = {
            Role.BEGINS: orthography.may_begin(column),
            Role.CONTINUES: orthography.may_continue(column),
            Role.UNSPACED: orthography.is_unspaced(column),
        }
        return sum(role for role, holds in roles.items() if holds)

    def _bounded_edges(self) -> Ints:
        """Where the ranges of letters begin and end, after which a word needs no boundary."""
        orthography, ranges = self._orthography, []
        if self._lexicon:
            for column, key in enumerate(orthography.token_keys):
                if key and orthography.needs_no_boundary(key):
                    ranges.append((_FIRST_TOKEN_KEY + column, _FIRST_TOKEN_KEY + column))
        else:
            ranges += [(ord(WORD_END), ord(WORD_END))] if self._tokens.marks_word_ends else []
            ranges += UNSPACED_RANGES if orthography.joins_words else ()
        return ints([edge for first, last in ranges for edge in (first, last + 1)])

    def _key_of(self, word: str, names: Sequence[str], place: str) -> str:
        """The key of a pronunciation that is given in tokens."""
        tokens = self._tokens
        columns = tokens.columns_of(word, names, place)
        return "".join(chr(_FIRST_TOKEN_KEY + c) for c in columns if not tokens.separates(c))

    def _entries(self, word: str, number: int) -> list[_Entry]:
        if not self._lexicon:
            return [_Entry(key, number) for key in self._orthography.keys(word)]
        return [
            _Entry(self._key_of(word, names, f"{self._lexicon.path}:{line}"), number, cost)
            for names, cost, line in self._lexicon.pronunciations(word)
        ]

    def _read_words(self, model: LanguageModel | None) -> None:
        lexicon, spoken = self._lexicon, spoken_words(model) if model else []
        names = model.vocabulary if model else ()
        keys = None
        if lexicon:
            kept = [number for number in spoken if lexicon.pronunciations(names[number])]
            reason, advice = f"are not in {lexicon.path}", "give the lexicon of this model"
        else:
            keys = self._orthography.keys_of_all([names[number] for number in spoken])
            kept = [spoken[place] for place in dict.fromkeys(keys.places)]
            reason = f"cannot be spelt in the tokens of {self._tokens.path}"
            advice = "give a model in the network's language, or a lexicon"
        words = [names[number] for number in kept]
        if model:
            report_left_out(model, spoken, kept, reason, advice, 0.0 if lexicon else 0.1)
        elif lexicon:
            words = list(lexicon.entries)
        self.vocabulary = Vocabulary.of(model, words, kept if model else [-1] * len(words))
        self._index_words(keys)

    def _index_words(self, found: WordKeys | None = None) -> None:
        """`found` saves finding the keys again. It may skip places, for words that have none."""
        vocabulary = self.vocabulary
        known = vocabulary.words[1 : vocabulary.n_known]
        if self._lexicon:
            entries = [e for n, word in enumerate(known, 1) for e in self._entries(word, n)]
            keys = [entry.key for entry in entries]
            numbers, costs = ints([e.word for e in entries]), floats([e.cost for e in entries])
        else:
            keys, places = found or self._orthography.keys_of_all(known)
            numbers = ints(np.cumsum(np.diff(ints(places), prepend=-1) > 0))
            costs = np.zeros(len(keys), np.float32)
        probabilities = np.exp(-vocabulary.unigram_costs()[numbers].astype(float))
        self.keys = sorted_keys(keys, numbers, costs, probabilities)
        self.spelling_costs = None
        if vocabulary.model:
            self.spelling_costs = SpellingCosts(self.keys, vocabulary.unknown_cost)

    def __getstate__(self) -> dict[str, Any]:
        """The kernel's tables are made again from the vocabulary."""
        return {name: v for name, v in vars(self).items() if name not in ("keys", "spelling_costs")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._index_words()

    def _default_weights(self) -> dict[str, float]:
        if self.vocabulary.model or self.token_model:
            usual = _TOKEN_MODEL_WEIGHTS if self.token_model else _WEIGHTS
            return {name: w for name, w in usual.items() if self._lexicon or name != "pron"}
        return {"am": 1.0} | ({"pron": 1.0} if self._lexicon else {}) | {"words": 0.0}

    def takes_pronunciation(self, word: str) -> bool:
        """Whether a boost list can give the word's tokens. Without a lexicon, its letters do."""
        return self._lexicon is not None and self.vocabulary.known.find(word) is None

    def with_boosts(
        self, bonuses: Mapping[str, float], phones: Mapping[str, Sequence[str]], source: str
    ) -> Self:
        """Add the boosted words that are new. `phones` gives tokens, where there is a lexicon."""
        boosted, added = copy.copy(self), list[str]()
        boosted._boosts, boosted._added = {}, []
        for word, bonus in bonuses.items():
            if (number := self.vocabulary.known.find(word)) is None:
                number = len(self.vocabulary.words) + len(added)
                entries = self._entries(word, number)
                if self._lexicon and word in phones:
                    entries = [_Entry(self._key_of(word, phones[word], source), number)]
                if not entries:
                    continue
                added.append(word)
                boosted._added += entries
            boosted._boosts[number] = max(bonus, boosted._boosts.get(number, bonus))
        boosted.vocabulary = self.vocabulary.with_words(added)
        return boosted

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def _boosted_keys(self, weights: Mapping[str, float]) -> Keys:
        """Their probabilities are weighted, and look ahead to the words' bonuses."""
        vocabulary = self.vocabulary
        known = [number for number in self._boosts if number < vocabulary.n_known]
        entries = [e for n in known for e in self._entries(vocabulary.words[n], n)] + self._added
        words = ints([entry.word for entry in entries])
        bonuses = np.array([self._boosts[entry.word] for entry in entries])
        limit = self.spelling_costs.listed_limit if self.spelling_costs else 0.0
        unknown = weights.get("unknown", 0) + weights.get("spelling", 0) * limit
        costs = weights.get("lm", 0) * vocabulary.unigram_costs()[words] if entries else np.zeros(0)
        costs = costs + unknown * (words >= vocabulary.n_known) - weights.get("boost", 0) * bonuses
        # A word that is listed only to be penalised gains nothing from being listed.
        limits = np.where(bonuses >= 0, limit, np.inf)
        probabilities = np.exp(-np.clip(costs, 0, 30))
        return sorted_keys([entry.key for entry in entries], words, limits, probabilities)

    def network(self, weights: Mapping[str, float], phrases: object) -> SpellingNetwork:
        return SpellingNetwork(self, weights, phrases, self._boosted_keys(weights))

    def written(self, key: str) -> str:
        """A word outside the vocabulary, in the letter case of the language model's words."""
        return self._orthography.written(key)
