"""An on-line garbage model: any sound at all, at a fixed distance below each frame's best unit.

Words that the speech does not hold score far below the best units, so this model beats them
(Boite, Bourlard, D'hoore and Haesen, 1993). Alignment uses it to skip speech, and a grammar's words
take their confidences from it.
"""

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.arrays import Floats, Indices, floats
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.hmm.phones import SILENCE

GARBAGE_COST = 2.5  # in a graph, for each phone of speech that lies outside the grammar

_STATE_SLOPE, _TOKEN_SLOPE = 0.045, 0.25


def score_scale(scorer: Scorer) -> float:
    """The factor that makes a scorer's log scores like those of a plain TDNN.

    With Gaussians the right state lies further below the best one.
    """
    return scorer.weight_factor / (1.5 if scorer.kind == "network" else 2.2)


def _is_sounded(character: str) -> bool:
    return unicodedata.category(character)[0] != "P" or character == "'"


class Garbage(NamedTuple):
    """All are by frame."""

    scores: Floats
    pause_scores: Floats
    best_units: Indices


class GarbageModel(NamedTuple):
    pause_units: Indices  # these pay no penalty
    penalties: Floats  # by unit
    slope: float  # of the log odds that a word is right, against its margin over this model

    @classmethod
    def of_states(cls, inventory: Inventory, scorer: Scorer, penalty: float) -> Self:
        scale = score_scale(scorer)
        penalties = np.full(inventory.n_units, penalty / scale, np.float32)
        return cls(
            np.flatnonzero(inventory.unit_phones == SILENCE), penalties, _STATE_SLOPE * scale
        )

    @classmethod
    def of_tokens(cls, texts: Iterable[str], penalty: float) -> Self:
        """A long piece of a word is as much evidence as its letters would be one by one."""
        letter_counts = [sum(map(_is_sounded, text)) for text in texts]
        penalties = floats(penalty * np.sqrt(np.maximum(letter_counts, 1)))
        return cls(np.flatnonzero(np.equal(letter_counts, 0)), penalties, _TOKEN_SLOPE)

    def __call__(self, scores: Floats) -> Garbage:
        best, pause = scores.argmax(axis=1), scores[:, self.pause_units].max(axis=1)
        sound = scores[np.arange(len(scores)), best] - self.penalties[best]
        return Garbage(np.maximum(sound, pause), pause, best)
