"""Streams that read whole sentences: a neural language model, or a user's function."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from wfstfeat.arrays import Doubles
from wfstfeat.errors import WfstfeatError
from wfstfeat.lattice.lattice import Lattice, end_to_end
from wfstfeat.lattice.operations import cut_at_pauses
from wfstfeat.rescoring.expansion import expanded
from wfstfeat.rescoring.paths import best_paths_apart, path_numbers

if TYPE_CHECKING:
    from wfstfeat.neural.language import NeuralLanguageModel

SentenceScorer = Callable[[list[str]], ArrayLike]

# A longer lattice is scored as several sentences, or its few best paths would differ too little.
_LONGEST_SECONDS = 36.0
_IMPOSSIBLE = 1e6  # the cost for a score of minus infinity


def _by_pieces(
    score: Callable[[Lattice], tuple[Lattice, Doubles]], lattice: Lattice
) -> tuple[Lattice, Doubles]:
    pieces, columns = zip(*map(score, cut_at_pauses(lattice, _LONGEST_SECONDS)), strict=True)
    return end_to_end(pieces), np.concatenate(columns)


class FunctionStream:
    """Keeps the best word sequences, and puts minus each one's score on its first arc."""

    def __init__(self, name: str, function: SentenceScorer, n_paths: int) -> None:
        self._name, self._function, self._n_paths = name, function, n_paths

    def _costs(self, sentences: Sequence[str]) -> Doubles:
        returned = self._function(list(sentences))
        try:
            if hasattr(returned, "tolist"):  # a tensor may be on a GPU, or have gradients
                returned = returned.tolist()
            scores = np.array([*returned], np.float64)  # type: ignore[misc]
        except (TypeError, ValueError):
            scores = np.zeros(0)
        if scores.shape not in ((len(sentences),), (len(sentences), 1)):
            raise WfstfeatError(
                f"streams[{self._name!r}]: was given a list of {len(sentences)} sentences; it must "
                "return a list with one number for each, such as its log probability"
            )
        for sentence, score in zip(sentences, scores.flat, strict=True):
            if math.isnan(score) or score > _IMPOSSIBLE:
                raise WfstfeatError(
                    f"streams[{self._name!r}]: gave {score} for {sentence!r}; return a log "
                    f"probability, or any number up to {_IMPOSSIBLE:,.0f}"
                )
        return np.asarray(np.minimum(-scores.ravel(), _IMPOSSIBLE))

    def _score(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        paths = best_paths_apart(lattice, self._n_paths)
        sentences: list[list[str]] = [[] for _ in np.flatnonzero(paths.sources == 0)]
        for number, word in zip(path_numbers(paths).tolist(), paths.words.tolist(), strict=True):
            if word:
                sentences[number].append(paths.schema.words[word])
        costs = self._costs([" ".join(words) for words in sentences])
        return paths, np.pad(costs, (0, paths.n_arcs - len(costs)))

    def __call__(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        return _by_pieces(self._score, lattice)


class NeuralStream:
    """An arc costs its word given its history, and the last arcs also the sentence's end."""

    def __init__(self, model: "NeuralLanguageModel", n_paths: int) -> None:
        self._model, self._n_paths = model, n_paths

    def _score(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        lattice, prefixes, arc_prefixes = expanded(lattice, self._n_paths)
        is_last = lattice.targets == lattice.n_nodes - 1
        words = [lattice.schema.words[word] for word in prefixes.words]
        endings = arc_prefixes[is_last].tolist()
        word_costs, end_costs = self._model.costs(prefixes.parents, words, endings)
        costs = np.where(lattice.words != 0, word_costs[arc_prefixes], 0)
        costs[is_last] += end_costs
        return lattice, costs

    def __call__(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        return _by_pieces(self._score, lattice)
