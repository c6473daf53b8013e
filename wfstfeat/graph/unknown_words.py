"""What it costs to spell a word that a language model lacks.

The model gives the cost of <unk>, and this gives the cost of the word given <unk>. Models differ
widely in what <unk> costs: some train it on all the rare words, some give it a floor, and some lack
it. The spelling cost makes up the difference, so that one set of weights suits them all.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wfstfeat._ext.search import Keys, LetterModel
from wfstfeat.arrays import Doubles, Ints, floats, ints, offsets_of
from wfstfeat.graph.vocabulary import RARE_WORD_COST

_LISTED_LETTERS_COST = 5.0  # the most that the letters of a boosted word cost
_MOST_LETTER_MODEL_WORDS = 100_000

# A smaller vocabulary than this leaves more words unknown, and teaches the letter model less. Each
# factor of e by which it is smaller lowers both parts of the cost. These were chosen on dev sets.
_FULL_VOCABULARY = 60_000
_FLAT_COST_DROP, _LETTER_SCALE_DROP = 1.5, 0.1
_MOST_SHORTFALL = 6.0


def code_points(text: str) -> Ints:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.int32)


def sorted_keys(
    keys: Sequence[str], words: ArrayLike, costs: ArrayLike, probabilities: Doubles
) -> Keys:
    """The kernel's prefix tree. The other arguments have an entry for each key."""
    order = sorted(range(len(keys)), key=keys.__getitem__)
    keys = [keys[place] for place in order]
    offsets = offsets_of(np.fromiter(map(len, keys), np.int32, len(keys)))
    letters = code_points("".join(keys))
    return Keys(offsets, letters, ints(words)[order], floats(costs)[order], probabilities[order])


class SpellingCosts:
    """A flat cost for each word, and a letter n-gram model that is estimated from `keys`."""

    def __init__(self, keys: Keys, unknown_cost: float) -> None:
        shortfall = min(max(math.log(_FULL_VOCABULARY / max(len(keys), 1)), 0), _MOST_SHORTFALL)
        self.flat = RARE_WORD_COST - _FLAT_COST_DROP * shortfall - unknown_cost
        self.listed_limit = self.flat + _LISTED_LETTERS_COST
        step = len(keys) // _MOST_LETTER_MODEL_WORDS + 1
        self.letters = LetterModel(keys, step, 1 - _LETTER_SCALE_DROP * shortfall)

    def __call__(self, key: str) -> float:
        return self.flat + self.letters.word_cost(code_points(key))
