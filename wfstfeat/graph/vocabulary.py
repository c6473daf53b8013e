"""The words of a search that is composed with a language model."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, ints
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START, UNKNOWN_WORD
from wfstfeat.graph.graph import WordIndex
from wfstfeat.ngram.model import LanguageModel

log = logging.getLogger(__name__)

# The unigram cost of a rare word. It is also what <unk> costs in a model that lacks it.
RARE_WORD_COST = 16.0

_NOT_WORDS = (SENTENCE_START, SENTENCE_END, UNKNOWN_WORD, "<eps>")
_NEVER = 200.0  # a cost above this stands for a probability of zero


def unknown_cost_of(model: LanguageModel) -> float:
    """The unigram cost that the `lm` column has for a word outside the model."""
    return RARE_WORD_COST if model.unknown is None else float(model.unigram_costs[model.unknown])


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """Word 0 is epsilon. The known words come next, and then any that were added for boosting."""

    model: LanguageModel | None
    words: tuple[str, ...]
    n_known: int  # including word 0
    lm_words: Ints  # each word's number in the model; for a word that it lacks, that of <unk>
    known: WordIndex
    in_model: WordIndex

    @classmethod
    def of(cls, model: LanguageModel | None, words: Sequence[str], lm_words: Sequence[int]) -> Self:
        names, in_model = ("<eps>", *words), WordIndex(model.vocabulary if model else ())
        numbers = np.append(np.int32(-1), ints(lm_words))
        return cls(model, names, len(names), numbers, WordIndex(names, 1), in_model)

    @property
    def lm_unknown(self) -> int:
        """The model's number for <unk>, or -1 if it lacks one."""
        return -1 if not self.model or self.model.unknown is None else self.model.unknown

    @property
    def unknown_cost(self) -> float:
        return unknown_cost_of(self.model) if self.model else 0.0

    def unigram_costs(self) -> Floats:
        if not self.model:
            return np.zeros(len(self.words), np.float32)
        return floats(np.append(self.model.unigram_costs, self.unknown_cost)[self.lm_words])

    def with_words(self, added: Iterable[str]) -> Self:
        added = tuple(added)
        found = (self.in_model.find(word) for word in added)
        lm_words = ints([self.lm_unknown if number is None else number for number in found])
        return replace(self, words=self.words + added, lm_words=np.append(self.lm_words, lm_words))


def spoken_words(model: LanguageModel) -> list[int]:
    """The numbers of the model's words, without its sentence marks and <unk>."""
    names, is_possible = model.vocabulary, (model.unigram_costs < math.inf).tolist()
    return [
        number
        for number, name in enumerate(names)
        if is_possible[number] and not (name[:1] == "<" and name.lower() in _NOT_WORDS)
    ]


def report_left_out(
    model: LanguageModel,
    spoken: Sequence[int],
    kept: Sequence[int],
    reason: str,
    advice: str,
    least_share: float = 0.0,
) -> None:
    """Warn of the model's words that cannot be recognised, or refuse the model.

    It is refused if the kept words have no more than `least_share` of the unigram probability.
    `reason` completes "its words…".
    """
    if len(kept) == len(spoken) > 0:
        return
    missing = np.setdiff1d(ints(spoken), ints(kept), assume_unique=True)
    costs = np.minimum(model.unigram_costs.astype(float), _NEVER)
    commonest = missing[np.argsort(costs[missing], kind="stable")]
    examples = some_of(model.vocabulary[number] for number in commonest.tolist())
    complaint = f"{model.path}: {len(missing):,} of its {len(spoken):,} words {reason}"
    if np.exp(-costs[ints(kept)]).sum() <= least_share * np.exp(-costs[ints(spoken)]).sum():
        raise WfstfeatError(f"{complaint} ({examples}); {advice}")
    log.warning(f"{complaint}, and cannot be recognised: {examples}")
