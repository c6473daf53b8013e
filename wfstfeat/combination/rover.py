"""ROVER: aligned outputs, the best path through their network, and the words along it."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Doubles, floats, ints
from wfstfeat.combination.network import Arcs, Network, covering_slots
from wfstfeat.combination.slots import Slots
from wfstfeat.combination.voting import NistRule, centred_confidences, normalized_scores
from wfstfeat.formats.storage.calibration import Calibration
from wfstfeat.formats.storage.weights import Weights, override_weights
from wfstfeat.formats.transcripts.ctm import Ctm
from wfstfeat.lattice.lattice import Lattice, Schema

OTHER_COLUMNS = ("confidence", "words", "lm")

_LM_WEIGHT = 0.05
# The log odds that a word is right, fitted to the dev calls of Earnings-21.
_BASE_ODDS, _PER_VOTE, _PER_CONFIDENCE = 0.5, 1.0, 2.0


class Rover:
    """Votes by one of NIST's rules, or without a `rule` searches the word transition network.

    The search weighs each system by its agreement with the others, unless a weight is `given`.
    """

    def __init__(
        self, slots: Slots, rule: NistRule | None, lm_path: Path | None, given: Weights
    ) -> None:
        self.slots, names, reliabilities = slots, slots.outputs.names, slots.estimated_weights()
        covering = np.indices(slots.rows.shape, np.int32)[0]
        if rule:
            arcs = Arcs.of(slots, covering, np.ones_like(slots.present))
            weights = dict.fromkeys(names, 1.0) | {"confidence": 1 - rule.alpha}
            votes = -rule.frequencies(slots, arcs, reliabilities)
            columns = {"confidence": -rule.confidences(slots, arcs)}
        else:
            covering = covering_slots(slots) if slots.by_time else covering
            arcs = Arcs.of(slots, covering, slots.present)
            weights = dict(zip(names, reliabilities.tolist(), strict=True))
            votes, columns = -normalized_scores(slots, covering, arcs, reliabilities), {}
        columns |= dict(zip(names, votes.T, strict=True)) | {
            "words": (arcs.words > 0).astype(float)
        }
        schema = Schema(tuple(slots.outputs.forms), (), weights | {"words": 0.0}, 1.0)
        costs = floats(np.column_stack([columns[name] for name in schema.columns]))
        self.network = Network(arcs, costs, schema)
        self._add_lm: Callable[[Lattice], Lattice] | None = None
        if lm_path and len(arcs.words):
            from wfstfeat.combination.language import LanguageColumn

            self._add_lm = LanguageColumn(lm_path, self.network)
        self.weights = override_weights(
            schema.weights | ({"lm": _LM_WEIGHT} if lm_path else {}), given
        )

    def lattice(self, first: int, last: int, name: str = "") -> Lattice:
        lattice = self.network.lattice(first, last, name)
        return self._add_lm(lattice) if self._add_lm else lattice

    def best_words(self) -> Arcs:
        """The arcs of the best path, without its null arcs."""
        # Without an LM nothing carries from slot to slot, so all tracks make one search.
        bounds = np.unique(self.slots.offsets if self._add_lm else self.slots.offsets[[0, -1]])
        paths = [np.zeros((3, 0), np.int32)]
        for first, last in pairwise(bounds):
            lattice = self.lattice(first, last)
            path = lattice.best_arcs(self.weights)
            ends = (
                first + lattice.node_frames[nodes[path]]
                for nodes in (lattice.sources, lattice.targets)
            )
            paths.append(ints([*ends, lattice.words[path]]))
        sources, targets, words = np.concatenate(paths, axis=1)
        arcs, is_word = self.network.arcs, words > 0
        return arcs.select(arcs.find(sources[is_word], targets[is_word], words[is_word]))

    def _confidences(self, best: Arcs, weights: Doubles) -> Doubles:
        slots, weights = self.slots, weights / weights.max()
        own = centred_confidences(slots.outputs)[slots.rows[best.homes]]
        says = np.where(best.voters(slots), _PER_VOTE + _PER_CONFIDENCE * own, -_PER_VOTE)
        odds = _BASE_ODDS + (says * slots.present[best.homes]) @ weights
        return np.asarray((1 + np.tanh(odds / 2)) / 2)

    def combined(self, calibration: Calibration) -> Ctm:
        """Each word gets the mean times of its voters, and the most trusted voter's spelling."""
        slots, outputs, best = self.slots, self.slots.outputs, self.best_words()
        weights = np.maximum([self.weights[name] for name in outputs.names], 1e-6)
        shares, rows = best.voters(slots) * weights, slots.rows[best.homes]
        starts, ends = (
            np.average(times[rows], 1, shares) if len(rows) else np.zeros(0)
            for times in (outputs.starts, outputs.ends)
        )
        offsets = ints(np.searchsorted(best.homes, slots.offsets))
        for first, last in pairwise(offsets.tolist()):
            np.maximum.accumulate(starts[first:last], out=starts[first:last])
        written = outputs.written[rows[np.arange(len(rows)), shares.argmax(axis=1)]]
        times = starts, np.maximum(starts, ends)
        confidences = calibration(self._confidences(best, weights))
        return Ctm(outputs.tracks, offsets, outputs.spellings, written, *times, confidences)
