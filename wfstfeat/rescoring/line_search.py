"""Errors on a set of lattices as an exact function of a step along a line of weights."""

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

_LEAST_DRAWS = 64  # of noisy paths, so that even one lattice shows its rivals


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


class _Case(NamedTuple):
    arcs: tuple[int, Ints, Ints, Ints]  # the number of nodes; sources, targets and words
    costs: Doubles  # columns x arcs
    reference: str  # its last word first


def _as_text(codes: Ints) -> str:
    """A character for each word: edit distances of strings are the quickest."""
    return codes.astype("<u4").tobytes().decode("utf-32-le", "surrogatepass")


class DevSet:
    def __init__(
        self,
        lattices: Iterable[Lattice],
        references: Mapping[str, Sequence[str]],
        codes: WordCodes,
        jobs: int = 1,
    ) -> None:
        self._codes, self._jobs = codes.of_vocabulary, jobs
        self._cases = [
            _Case(
                (lattice.n_nodes, lattice.sources, lattice.targets, lattice.words),
                np.ascontiguousarray(lattice.costs.T, np.float64),
                _as_text(ints(codes.of_words(references[lattice.origin.utterance])[::-1])),
            )
            for lattice in lattices
        ]
        self.n_arcs = sum(case.costs.shape[1] for case in self._cases)
        self.n_words = sum(len(case.reference) for case in self._cases)
        self.n_lattices = len(self._cases)

    def _errors(self, case: _Case, words: Ints, spans: Sequence[Sequence[int]]) -> list[int]:
        """Of each span of the words, which run backwards."""
        text = _as_text(self._codes[words])
        paths = (text[begin:end].replace("\0", "") for begin, end in spans)
        return [Levenshtein.distance(case.reference, path) for path in paths]

    def errors(self, weights: Doubles) -> int:
        def count(case: _Case) -> int:
            path = sweeps.best_arcs(*case.arcs, weights @ case.costs)
            return self._errors(case, case.arcs[3][path[::-1]], [(0, len(path))])[0]

        return sum(map(count, self._cases))

    def along(self, weights: Doubles, direction: Doubles, low: float, high: float) -> ErrorCurve:
        """For weights + step * direction, with the step from `low` to `high`."""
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
        """columns x columns: how the costs of competing paths vary together."""
        differences = []
        for case in self._cases:
            costs = weights @ case.costs
            slacks = sweeps.arc_slacks(*case.arcs[:3], costs, False)[0]
            is_thin = np.median(slacks) < 1e-6  # most arcs are on the best path
            spread = (slacks.max() / 2 if is_thin else np.median(slacks)) + 1e-3
            paths = [
                sweeps.best_arcs(*case.arcs, costs + random.normal(0, spread, len(costs)))
                for _ in range(max(4, _LEAST_DRAWS // self.n_lattices))
            ]
            differences += [*np.diff([case.costs[:, path].sum(axis=1) for path in paths], axis=0)]
        return np.asarray(np.array(differences).T @ np.array(differences))
