"""The exact line search of minimum error rate training (MERT), on lattices.

Along a line in the space of weights, the number of word errors is a step function.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfstfeat._ext import sweeps
from wfstfeat._ext.envelope import lower_envelope
from wfstfeat.arrays import Doubles, Ints, ints
from wfstfeat.evaluation.comparison import WordCodes
from wfstfeat.lattice.lattice import Lattice
from wfstfeat.parallel import ordered_map

_LEAST_DRAWS = 64  # of noisy paths, so that even a single lattice shows its alternatives


@dataclass(frozen=True)
class ErrorCurve:
    """errors[i] holds from corners[i] to corners[i + 1]."""

    corners: Doubles
    errors: Doubles

    def smoothed(self, steps: Doubles, width: float) -> Doubles:
        """The mean errors within `width` of each step."""
        areas = np.append(0, np.cumsum(self.errors * np.diff(self.corners)))
        low, high = (np.clip(steps + d, *self.corners[[0, -1]]) for d in (-width, width))
        ends = np.interp([low, high], self.corners, areas)
        return np.asarray((ends[1] - ends[0]) / (high - low))


class _Arcs(NamedTuple):
    """A lattice's structure, in the order in which the kernels take it."""

    n_nodes: int
    sources: Ints
    targets: Ints
    words: Ints


class _Case(NamedTuple):
    arcs: _Arcs
    costs: Doubles  # columns x arcs
    reference: str  # a character for each word, in reverse order


def _as_text(codes: Ints) -> str:
    """Encode each word as a character, because edit distance is fastest on strings."""
    return codes.astype("<u4").tobytes().decode("utf-32-le", "surrogatepass")


class DevSet:
    """Development lattices and their references. A vector of weights follows `columns`."""

    def __init__(
        self,
        lattices: Iterable[Lattice],
        references: Mapping[str, Sequence[str]],
        codes: WordCodes,
        jobs: int = 1,
    ) -> None:
        self._codes, self._jobs = codes.of_vocabulary, jobs
        self.columns: list[str] = []
        self._cases: list[_Case] = []
        for lattice in lattices:
            self.columns = self.columns or lattice.schema.columns
            rows = [lattice.schema.column(name) for name in self.columns]
            arcs = _Arcs(lattice.n_nodes, lattice.sources, lattice.targets, lattice.words)
            costs = np.ascontiguousarray(lattice.costs.T[rows], np.float64)
            reference = codes.of_words(references[lattice.origin.utterance])
            self._cases.append(_Case(arcs, costs, _as_text(ints(reference[::-1]))))
        self.n_arcs = sum(case.costs.shape[1] for case in self._cases)
        self.n_words = sum(len(case.reference) for case in self._cases)
        self.n_lattices = len(self._cases)

    def _errors(self, case: _Case, words: Ints, spans: Sequence[Sequence[int]]) -> list[int]:
        """The edit distance of each span of `words`, which are in reverse order."""
        text = _as_text(self._codes[words])
        paths = (text[begin:end].replace("\0", "") for begin, end in spans)
        return [Levenshtein.distance(case.reference, path) for path in paths]

    def vector(self, weights: Mapping[str, float]) -> Doubles:
        return np.array([weights[name] for name in self.columns], float)

    def errors(self, weights: Doubles) -> int:
        def count(case: _Case) -> int:
            path = sweeps.best_arcs(*case.arcs, weights @ case.costs)
            return self._errors(case, case.arcs.words[path[::-1]], [(0, len(path))])[0]

        return sum(map(count, self._cases))

    def along(self, weights: Doubles, direction: Doubles, low: float, high: float) -> ErrorCurve:
        """The errors under weights + step * direction, with the step from `low` to `high`."""
        line = np.array([weights, direction])

        def trace(case: _Case) -> tuple[Doubles, Doubles]:
            bases, slopes = line @ case.costs
            steps, words, spans = lower_envelope(*case.arcs, bases, slopes, low, high)
            return steps, np.diff([0.0, *self._errors(case, words, spans.tolist())])

        traces = zip(*ordered_map(trace, self._cases, self._jobs), strict=True)
        steps, changes = map(np.concatenate, traces)
        corners, places = np.unique(steps, return_inverse=True)
        errors = np.cumsum(np.bincount(places, changes))
        kept = (np.diff(errors, prepend=-1) != 0) & (corners < high)
        return ErrorCurve(np.append(corners[kept], high), errors[kept])

    def cost_covariance(self, weights: Doubles, random: np.random.Generator) -> Doubles:
        """The covariance, columns x columns, of the cost differences between competing paths."""
        differences = []
        for case in self._cases:
            arcs, costs = case.arcs, weights @ case.costs
            slacks, _ = sweeps.arc_slacks(arcs.n_nodes, arcs.sources, arcs.targets, costs, False)
            is_thin = np.median(slacks) < 1e-6  # most arcs are on the best path
            spread = (slacks.max() / 2 if is_thin else np.median(slacks)) + 1e-3
            paths = [
                sweeps.best_arcs(*case.arcs, costs + random.normal(0, spread, len(costs)))
                for _ in range(max(4, _LEAST_DRAWS // self.n_lattices))
            ]
            differences += [*np.diff([case.costs[:, path].sum(axis=1) for path in paths], axis=0)]
        return np.asarray(np.array(differences).T @ np.array(differences))
