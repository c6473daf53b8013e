"""The held-out set, which is used for early stopping."""

import logging
from collections.abc import Sequence

import numpy as np

from wfstfeat.arrays import Ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.training.corpus import Corpus

log = logging.getLogger(__name__)

_HELD_OUT_FRACTION = 0.1


def labelled_utterances(corpus: Corpus, labels: Sequence[Ints]) -> list[int]:
    usable = [index for index, frames in enumerate(labels) if (frames >= 0).any()]
    if len(usable) < 2:
        raise WfstfeatError(
            f"{corpus.folder}: has fewer than two utterances with labels; add speech, and check "
            "that the text belongs to it"
        )
    return usable


def split_utterances(
    corpus: Corpus, labels: Sequence[Ints], random: np.random.Generator
) -> tuple[list[int], list[int]]:
    """Return the training utterances, and the utterances of the held-out speakers."""
    usable = labelled_utterances(corpus, labels)
    groups = [corpus.utterances[index].speaker for index in usable]
    if len(set(groups)) == 1:
        log.warning(f"{corpus.folder}: has one speaker, so utterances are held out instead")
        groups = [corpus.utterances[index].id for index in usable]
    names = sorted(set(groups))
    held = set(random.choice(names, max(1, round(_HELD_OUT_FRACTION * len(names))), replace=False))
    pairs = list(zip(usable, groups, strict=True))
    return [i for i, g in pairs if g not in held], [i for i, g in pairs if g in held]
