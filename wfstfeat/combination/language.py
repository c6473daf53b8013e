"""An n-gram's column for the word transition network."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Doubles, floats
from wfstfeat.combination.network import Network
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.rescoring.symbolic import ngram_stream

_LOWEST_LOG10 = -8  # an unknown word must be able to win: it may well be a name
_SAMPLE_SLOTS = 2000


class LanguageColumn:
    """A word of average cost costs nothing, or the model would always vote for silence."""

    def __init__(self, path: Path, network: Network) -> None:
        self._stream = ngram_stream(path, network.schema, "words", _LOWEST_LOG10)
        self._schema = replace(network.schema, weights=network.schema.weights | {"lm": 0.0})
        sample, costs = self._composed(network.lattice(0, network.free_nodes()[:_SAMPLE_SLOTS][-1]))
        best = sample.best_arcs()
        self._average = costs[best].sum() / (np.count_nonzero(sample.words[best]) + 1)

    def _composed(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        lattice, costs = self._stream(lattice)
        return lattice, np.minimum(costs, -_LOWEST_LOG10 * math.log(10))

    def __call__(self, lattice: Lattice) -> Lattice:
        lattice, costs = self._composed(lattice)
        columns = np.column_stack([lattice.costs, costs - self._average * (lattice.words > 0)])
        return replace(lattice, schema=self._schema, costs=floats(columns))
