"""How well a model predicts a text."""

import math
from dataclasses import dataclass

import numpy as np

from wfstfeat._ext.ngram import Walker
from wfstfeat.arrays import ints
from wfstfeat.formats.storage.container import damage_reported
from wfstfeat.formats.transcripts.tables import find_in_any_case
from wfstfeat.ngram.model import LanguageModel
from wfstfeat.ngram.text import END, START, UNKNOWN, Text

_OUTSIDE = -1  # to a reader, a word that the model lacks


@dataclass(frozen=True)
class Perplexity:
    perplexity: float  # over the known words and the sentence ends
    sentences: int
    words: int
    unknown_words: int


def perplexity(model: LanguageModel, text: Text) -> Perplexity:
    """Words match in any case. Unknown ones are not scored, and stay in the history as <unk>."""
    known = {word: index for index, word in enumerate(model.vocabulary)}
    ids = ints([_OUTSIDE if i is None else i for i in find_in_any_case(text.vocabulary, known)])
    ids[UNKNOWN] = _OUTSIDE
    is_start, is_known = text.tokens == START, ids[text.tokens] != _OUTSIDE
    ids[ids == _OUTSIDE] = _OUTSIDE if model.unknown is None else model.unknown
    with damage_reported(model.path):
        walker = Walker(model.reader(pays_ahead=False))
        costs = walker.costs(ids[text.tokens], is_start.view(np.uint8))[is_known & ~is_start]
    with np.errstate(over="ignore"):
        value = float(np.exp(costs.mean(dtype=float))) if len(costs) else math.inf
    sentences, is_word = int(is_start.sum()), (text.tokens == UNKNOWN) | (text.tokens > END)
    return Perplexity(
        round(value, 3), sentences, int(is_word.sum()), int((is_word & ~is_known).sum())
    )
