"""What each arc of the network is worth: by normalised word scores, or by NIST's rules."""

from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Doubles, Ints
from wfstfeat.combination.network import Arcs
from wfstfeat.combination.outputs import Outputs
from wfstfeat.combination.slots import Slots

# Logs of factors on a vote, fitted to the dev calls of Earnings-21.
_PER_CONFIDENCE = 0.8
_PER_LOG_ODDS = 0.2  # of the system's record with that word
_UNSHARED = -2.9  # for a word that no two systems ever agree on
_SILENCE, _COVERED = -0.17, 0.6

# How much data each of these takes before it counts half.
_SLOTS_FOR_HABITS = 300
_WORDS_FOR_MEAN = 50
_USES_FOR_RECORD = 4

_USUAL_CONFIDENCE = 0.7
_TIE = 1e-5  # of a vote, and above float32's rounding


def centred_confidences(outputs: Outputs) -> Doubles:
    """Each recogniser has its own scale, so only the distance from its mean says anything."""
    centred = np.zeros(len(outputs.words))
    for system in range(len(outputs.names)):
        own = outputs.confidences[rows := outputs.rows(system)]
        total = np.nansum(own) + _WORDS_FOR_MEAN * _USUAL_CONFIDENCE
        centred[rows] = np.nan_to_num(own - total / (np.sum(own >= 0) + _WORDS_FOR_MEAN))
    return centred


def _habits(slots: Slots, weights: Doubles) -> Doubles:
    """slots x systems: what the rest of the input says about that system's using that word."""
    words, present = slots.words, slots.present
    support, n_voters = np.zeros(words.shape), np.zeros(words.shape, np.int16)
    for system, weight in enumerate(weights):
        agree = (words == words[:, [system]]) & present[:, [system]]
        support += weight * agree
        n_voters += agree
    is_outvoted = 2 * support <= (present @ weights + 1e-9)[:, None]
    is_shared = np.bincount(words[n_voters > 1], minlength=len(slots.outputs.forms)) > 0
    # Where most words are new, as in a short text, a new one is no surprise (Good and Turing).
    uses = np.bincount(words[np.arange(len(words)), support.argmax(axis=1)])[1:]
    habits = ~is_shared[words] * _UNSHARED * (1 - np.sum(uses == 1) / max(uses.sum(), 1))
    for system, own in enumerate(words.T):
        lost = is_outvoted[:, system] & present[:, system]
        usual = (lost.sum() + 1) / (present[:, system].sum() + 2)
        others = np.bincount(own, lost)[own] - lost + _USES_FOR_RECORD * usual
        rates = others / (np.bincount(own)[own] - 1 + _USES_FOR_RECORD)
        habits[:, system] += _PER_LOG_ODDS * np.log((1 / rates - 1) / (1 / usual - 1))
    return np.asarray(habits)


def normalized_scores(slots: Slots, covering: Ints, arcs: Arcs, weights: Doubles) -> Doubles:
    """arcs x systems: the strength of each system's votes, about 1 for a slot.

    A word that covers several slots also gets the votes for no word in the others. So every path
    has a vote from each slot, and one long word competes on equal terms with two short ones.
    """
    is_word, systems = slots.rows >= 0, np.arange(len(weights))
    is_covered = covering != np.arange(len(covering))[:, None]
    logs = np.where(is_word, _habits(slots, weights), np.where(is_covered, _COVERED, _SILENCE))
    logs *= len(logs) / (len(logs) + _SLOTS_FOR_HABITS)
    logs += _PER_CONFIDENCE * slots.table(centred_confidences(slots.outputs))[covering, systems]
    strengths = np.exp(logs) * slots.present
    scores = strengths[arcs.homes] * arcs.voters(slots)
    gaps, long = strengths * ~is_word, np.flatnonzero(arcs.targets - arcs.sources > 1)
    before = np.pad(np.cumsum(gaps, axis=0), ((1, 0), (0, 0)))
    scores[long] += before[arcs.targets[long]] - before[arcs.sources[long]] - gaps[arcs.homes[long]]
    return np.asarray(scores)


class NistRule(NamedTuple):
    """A word scores alpha * its share of the votes + (1 - alpha) * its confidence.

    A system that lacks a track votes for silence there.
    """

    method: str
    alpha: float
    null_confidence: float | None  # or else the words' mean
    order: list[str]  # of the systems, for ties; if empty, the most reliable comes first

    def confidences(self, slots: Slots, arcs: Arcs) -> Doubles:
        """A word without one has the mean. If none has one, they all tie with silence."""
        given = slots.outputs.confidences
        usual = null = 1.0
        if (given >= 0).any():
            usual = float(np.nanmean(given))
            null = usual if self.null_confidence is None else self.null_confidence
        table = slots.table(np.nan_to_num(given, nan=usual), null)[arcs.homes]
        own = table * (voters := arcs.voters(slots))
        if self.method == "maxconf":
            return np.asarray(own.max(axis=1))
        whole = table if self.method == "avgconf" else voters
        return np.asarray(own.sum(axis=1) / np.maximum(whole.sum(axis=1), 1e-9))

    def frequencies(self, slots: Slots, arcs: Arcs, reliabilities: Doubles) -> Doubles:
        """arcs x systems. A tie goes to the foremost system that has the track."""
        merits = [-self.order.index(name) for name in slots.outputs.names if self.order]
        ranks = 1 + np.argsort(np.argsort(merits or reliabilities, kind="stable"))
        ranks = ranks * slots.present[arcs.homes] * (voters := arcs.voters(slots))
        is_foremost = ranks == ranks.max(axis=1, keepdims=True)
        return np.asarray(self.alpha * voters / voters.shape[1] + _TIE * ranks * is_foremost)
