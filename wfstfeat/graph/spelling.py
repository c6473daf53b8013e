"""What the search needs to spell words in a CTC network's tokens, with no graph to build.

cython_ext/spelling.pxi makes the states as the search reaches them. Here each token and each word
gets a key, which is its text in the letter case that both share.
"""

import copy
import logging
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from wfstfeat._ext.search import Keys, Role, SpellingNetwork, TokenArc
from wfstfeat.arrays import floats, ints, offsets_of
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.graph.graph import Graph, cost_columns
from wfstfeat.graph.unknown_words import SpellingCosts, code_points, sorted_keys
from wfstfeat.graph.vocabulary import Vocabulary, report_left_out, spoken_words
from wfstfeat.hmm.phones import NO_PHONE, SILENCE, Position, phone_set
from wfstfeat.ngram.model import LanguageModel

log = logging.getLogger(__name__)

# These were chosen on the dev sets of test-clean and Common Voice, with wav2vec2-base-960h.
_WEIGHTS = {"am": 1.0, "lm": 0.4, "pron": 1.0, "spelling": 0.4, "unknown": -2.8, "words": 1.0}

_CURLY = "\N{RIGHT SINGLE QUOTATION MARK}"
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


def _case_of(texts: Sequence[str]) -> Callable[[str], str] | None:
    """`str.upper` or `str.lower` if nearly all the texts that have a case are in that one."""
    sample = texts[:: len(texts) // 2000 + 1]
    n_cased = sum(text.lower() != text.upper() for text in sample)
    for convert, test in ((str.lower, str.islower), (str.upper, str.isupper)):
        if sum(map(test, sample)) >= 0.95 * n_cased:
            return convert
    return None


class Speller:
    """The search space of CTC tokens, with an optional language model and an optional lexicon.

    Threads share it. Words outside the vocabulary can be spelt unless it is closed, as it always
    is with a lexicon.
    """

    def __init__(
        self, tokens: Tokens, model: LanguageModel | None, lexicon: Lexicon | None, is_closed: bool
    ) -> None:
        self._tokens, self._lexicon = tokens, lexicon
        self.is_open = not (is_closed or lexicon)
        self.marks_boundaries = tokens.marks_boundaries
        texts = [tokens.text(column) for column in range(len(tokens.names))]
        token_case = _case_of([text for text in texts if text])
        words = [word for word in model.vocabulary if word[:1] != "<"] if model else []
        word_case = _case_of(words) if model else token_case
        self._written_case = word_case or token_case
        # If either side is all in one case, case tells nothing, and the keys are in lower case.
        # Upper case has no ß and no final sigma, which only case folding allows for.
        self._recase: Callable[[str], str] = str if self._written_case is None else str.lower
        if {token_case, word_case} == {str.lower, str.upper}:
            self._recase = str.casefold
        self._apostrophe = "'" if "'" in texts and _CURLY not in texts else _CURLY
        if lexicon:
            texts = [chr(_FIRST_TOKEN_KEY + column) for column in range(len(texts))]
        keys = [self._fold(text) for text in texts]
        self.roles = np.array([self._role(c, key) for c, key in enumerate(keys)], np.uint8)
        is_spelling = (self.roles & (Role.BEGINS | Role.CONTINUES)).tolist()
        keys = [key if spells else "" for key, spells in zip(keys, is_spelling, strict=True)]
        self.token_offsets = offsets_of([len(key) for key in keys])
        self.token_letters = code_points("".join(keys))
        self._alphabet = frozenset("".join(keys))
        self._read_words(model)
        if any(re.fullmatch(r"<0x[0-9A-F]{2}>", name) for name in tokens.names):
            log.warning(
                f"{tokens.path}: its byte tokens, such as <0xC3>, are never read, so characters "
                "that have no token of their own are lost"
            )
        self._boosts: dict[int, float] = {}  # the largest bonus of each boosted word
        self._added: list[_Entry] = []
        self.graph = _token_graph(tokens, self._default_weights())

    def unread_tokens(self) -> dict[int, str]:
        """The names of the tokens that are neither the blank nor part of any word, by column."""
        columns = np.flatnonzero(self.roles == 0).tolist()
        return {c: self._tokens.names[c] for c in columns if c != self._tokens.blank}

    def _fold(self, text: str) -> str:
        return self._recase(text).replace(_CURLY, self._apostrophe)

    def _role(self, column: int, key: str) -> int:
        tokens = self._tokens
        if tokens.separates(column):
            return Role.SEPARATES
        if column == tokens.blank or not key:
            return 0
        if not self.marks_boundaries:
            return Role.BEGINS | Role.CONTINUES
        return Role.BEGINS if tokens.begins_word(column) else Role.CONTINUES

    def _key_of(self, word: str, names: Sequence[str], place: str) -> str:
        """The key of a pronunciation that is given in tokens."""
        tokens = self._tokens
        columns = tokens.columns_of(word, names, place)
        return "".join(chr(_FIRST_TOKEN_KEY + c) for c in columns if not tokens.separates(c))

    def _entries(self, word: str, number: int) -> list[_Entry]:
        if not self._lexicon:
            key = self._fold(word)
            return [_Entry(key, number)] if key and self._alphabet.issuperset(key) else []
        return [
            _Entry(self._key_of(word, names, f"{self._lexicon.path}:{line}"), number, cost)
            for names, cost, line in self._lexicon.pronunciations(word)
        ]

    def _read_words(self, model: LanguageModel | None) -> None:
        lexicon, spoken = self._lexicon, spoken_words(model) if model else []
        names = model.vocabulary if model else ()
        if lexicon:
            kept = [number for number in spoken if lexicon.pronunciations(names[number])]
            reason, advice = f"are not in {lexicon.path}", "give the lexicon of this model"
        else:
            spells, fold = self._alphabet.issuperset, self._fold
            kept = [number for number in spoken if names[number] and spells(fold(names[number]))]
            reason = f"cannot be spelt in the tokens of {self._tokens.path}"
            advice = "give a model of whole words in the network's language, or a lexicon"
        words = [names[number] for number in kept]
        if model:
            self._refuse_model_of_tokens(model, words)
            report_left_out(model, spoken, kept, reason, advice, 0.0 if lexicon else 0.1)
        elif lexicon:
            words = list(lexicon.entries)
        self.vocabulary = Vocabulary.of(model, words, kept if model else [-1] * len(words))
        self._index_words()

    def _refuse_model_of_tokens(self, model: LanguageModel, words: Sequence[str]) -> None:
        """A model of letters has a word for the separator, and one of pieces has their marks."""
        tokens = self._tokens
        marks = {name for column, name in enumerate(tokens.names) if tokens.separates(column)}
        are_letters = all(len(word) == 1 for word in words) and marks & set(model.vocabulary)
        n_marked = sum(word[:1] == tokens.word_start for word in model.vocabulary[:2000])
        if not self._lexicon and (are_letters or n_marked > 0.2 * len(model.vocabulary[:2000])):
            raise WfstfeatError(
                f"{model.path}: is a model of tokens ({some_of(model.vocabulary)}), and the search "
                "needs one of whole words; estimate one with `wfstfeat lm`"
            )

    def _index_words(self) -> None:
        vocabulary = self.vocabulary
        known = vocabulary.words[1 : vocabulary.n_known]
        if self._lexicon:
            entries = [e for n, word in enumerate(known, 1) for e in self._entries(word, n)]
            keys = [entry.key for entry in entries]
            numbers, costs = ints([e.word for e in entries]), floats([e.cost for e in entries])
        else:
            keys = list(map(self._fold, known))
            numbers, costs = ints(np.arange(1, len(keys) + 1)), np.zeros(len(keys), np.float32)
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
        if self.vocabulary.model:
            return {name: w for name, w in _WEIGHTS.items() if self._lexicon or name != "pron"}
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
        key = key.upper() if self._recase is str.casefold else key
        text = self._written_case(key) if self._written_case else key
        return text if text.isascii() else re.sub(r"\s", "_", unicodedata.normalize("NFC", text))
