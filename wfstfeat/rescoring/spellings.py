"""The columns `unknown` and `spelling`, which must follow `lm` when its model is replaced."""

from functools import cached_property
from typing import Any

import numpy as np

from wfstfeat.arrays import Doubles
from wfstfeat.graph.graph import WordIndex
from wfstfeat.graph.unknown_words import SpellingCosts, sorted_keys
from wfstfeat.graph.vocabulary import spoken_words, unknown_cost_of
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.ngram.model import LanguageModel


class SpellingColumns:
    """Two streams, which give what a search with this model would have put in those columns."""

    def __init__(self, model: LanguageModel) -> None:
        self._model, self._known = model, WordIndex(model.vocabulary)

    def __reduce__(self) -> tuple[Any, ...]:
        return SpellingColumns, (self._model,)

    @cached_property
    def _costs(self) -> SpellingCosts:
        keys = [self._model.vocabulary[word].lower() for word in spoken_words(self._model)]
        nothing = np.zeros(len(keys))
        return SpellingCosts(
            sorted_keys(keys, nothing, nothing, nothing), unknown_cost_of(self._model)
        )

    def _unknown_words(self, lattice: Lattice) -> list[int]:
        names, held = lattice.schema.words, set(lattice.words.tolist()) - {0}
        return [word for word in held if self._known.find(names[word]) is None]

    def unknown(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        return lattice, np.isin(lattice.words, self._unknown_words(lattice)).astype(float)

    def spelling(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        schema, costs = lattice.schema, np.zeros(lattice.n_arcs)
        for word in self._unknown_words(lattice):
            costs[lattice.words == word] = self._costs(schema.words[word].lower())
        if "boost" in schema.weights:
            is_listed = (lattice.costs[:, schema.column("boost")] < 0) & (costs != 0)
            costs[is_listed] = np.minimum(costs[is_listed], self._costs.listed_limit)
        return lattice, costs
