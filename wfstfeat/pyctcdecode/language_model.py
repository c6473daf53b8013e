"""An n-gram model with its weights, and the state in which a text leaves it."""

import logging
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wfstfeat._ext.lm_context import reader_in_context
from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.graph.vocabulary import spoken_words
from wfstfeat.ngram import model as ngram
from wfstfeat.pyctcdecode import constants
from wfstfeat.pyctcdecode.misuse import BadModelError, strings, value_errors

log = logging.getLogger(__name__)

_LARGEST_WEIGHT = 1000


class Params(NamedTuple):
    """The fields have the names that attrs.json gives them."""

    alpha: float
    beta: float
    unk_score_offset: float
    score_boundary: bool

    def checked(self) -> "Params":
        alpha = checks.number(self.alpha, "alpha", -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        beta = checks.number(self.beta, "beta", -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        offset = checks.number(
            self.unk_score_offset, "unk_score_offset", -math.inf, _LARGEST_WEIGHT
        )
        return Params(alpha, beta, offset, checks.flag(self.score_boundary, "lm_score_boundary"))


@dataclass(frozen=True)
class LMState:
    """The last words of a text, as many as the model can see."""

    words: tuple[str, ...]
    begins_sentence: bool  # whether <s> comes just before them

    def after(self, words: Iterable[str], order: int) -> "LMState":
        history = (*self.words, *words)
        n_forgotten = max(len(history) - max(order - 1, 1), 0)
        return LMState(history[n_forgotten:], self.begins_sentence and not n_forgotten)


class ModelInContext(ngram.LanguageModel):
    """The same model, for a text that starts after `history` and may end without </s>."""

    def __init__(
        self, model: ngram.LanguageModel, history: list[int], begins: bool, ends: bool
    ) -> None:
        vars(self).update(vars(model))
        self._context = begins, history, ends

    def reader(self, pays_ahead: bool = True) -> object:
        return reader_in_context(super().reader(pays_ahead=False), *self._context)


class LanguageModel:
    """`kenlm_model` is a model's path, or a `kenlm.Model`, whose file is then opened again.

    The four parameters are attributes, which may be set between calls.
    """

    @value_errors()
    def __init__(
        self,
        kenlm_model: File | Any,
        unigrams: Iterable[str] | None = None,
        alpha: float = constants.DEFAULT_ALPHA,
        beta: float = constants.DEFAULT_BETA,
        unk_score_offset: float = constants.DEFAULT_UNK_LOGP_OFFSET,
        score_boundary: bool = constants.DEFAULT_SCORE_LM_BOUNDARY,
    ) -> None:
        self._set(Params(alpha, beta, unk_score_offset, score_boundary))
        listed = set() if unigrams is None else set(strings(unigrams, "unigrams"))
        given = getattr(kenlm_model, "path", kenlm_model)
        path = checks.path(
            os.fsdecode(given) if isinstance(given, bytes) else given, "kenlm_model_path"
        )
        with value_errors(BadModelError):
            self._model = ngram.open_language_model(path)
        self.path = path.absolute()
        names, spoken = self._model.vocabulary, spoken_words(self._model)
        unlisted = [number for number in spoken if names[number] not in listed]
        if listed and len(unlisted) == len(spoken):
            log.warning(f"{path}: has none of the given unigrams, so all its own words are used")
        self._unlisted = np.array(unlisted if len(unlisted) < len(spoken) else [], np.int32)

    def _set(self, params: Params) -> None:
        self.alpha, self.beta, self.unk_score_offset, self.score_boundary = params.checked()

    @property
    def order(self) -> int:
        return self._model.order

    @property
    def params(self) -> Params:
        return Params(self.alpha, self.beta, self.unk_score_offset, self.score_boundary).checked()

    @value_errors()
    def reset_params(self, **params: Any) -> None:
        """A parameter that is None keeps its value. After an error, they all do."""
        for name in params:
            checks.one_of(name, "a parameter's name", Params._fields)
        given = {name: value for name, value in params.items() if value is not None}
        self._set(Params(**{name: getattr(self, name) for name in Params._fields} | given))

    def get_start_state(self) -> LMState:
        return LMState((), bool(self.score_boundary))

    def for_search(self, respelt: Mapping[str, str]) -> ngram.LanguageModel:
        """The model with some words respelt, and with only those that are among the unigrams."""
        model = object.__new__(ngram.LanguageModel)
        vars(model).update(vars(self._model))
        model.unigram_costs = model.unigram_costs.copy()
        model.unigram_costs[self._unlisted] = np.inf
        if respelt:
            names = list(model.vocabulary)
            for number in spoken_words(model):
                names[number] = respelt.get(names[number], names[number])
            model.vocabulary = tuple(names)
        return model

    def unigrams(self) -> list[str]:
        model = self.for_search({})
        return sorted(model.vocabulary[number] for number in spoken_words(model))
