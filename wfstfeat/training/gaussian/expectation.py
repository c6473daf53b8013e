"""The E-step over a whole corpus, which reads one utterance at a time."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from wfstfeat._ext.mixture_sums import add_frames
from wfstfeat.acoustics.scorers.gmm import Gmm, vector_path
from wfstfeat.arrays import Doubles, Floats, Ints, floats, ints
from wfstfeat.formats.storage.stored import Stored
from wfstfeat.parallel import Jobs
from wfstfeat.training.alignments import borrowed_speech
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.gaussian.mixtures import MixtureStatistics, accumulate
from wfstfeat.training.shards import Resident


def rounders_for(bounds: Doubles) -> Doubles:
    """Return what `add_frames` needs for exact sums, given a bound on each column's total."""
    return np.asarray(np.ldexp(1.5, np.frexp(bounds)[1] + 2))


def _shard_statistics(
    features: Resident[Floats],
    units: Resident[Ints | None],
    rows: Floats,
    offsets: Ints,
    rounders: Doubles,
    shard: Iterable[int],
) -> MixtureStatistics:
    sums, log_likelihood = np.zeros(rows.shape), 0.0
    has_avx2 = vector_path() in ("avx2", "avx512")
    for index in shard:
        if (path := units.items[index]) is not None:
            frames = floats(features.items[index])
            log_likelihood += add_frames(frames, path, rows, offsets, rounders, sums, has_avx2)
    return MixtureStatistics(sums, log_likelihood)


class AlignedFrames:
    """A corpus's frames, each with its unit. It stands for `frames_by_unit`, without the memory.

    The sums are exact, so they do not depend on how the utterances are shared out.
    """

    def __init__(self, corpus: Corpus, start: Aligned, jobs: Jobs) -> None:
        self._corpus, self._jobs = corpus, jobs
        self.n_units, self.dims = start.inventory.n_units, corpus.features[0].shape[1]
        self._borrows, self._sample = borrowed_speech(corpus, start)
        own_units = ints(np.where(self._borrows, -1, np.arange(self.n_units)))
        paths = (own_units[found.units] if found else None for found in start.alignments)
        self._units = Resident(Stored(paths))

    def statistics(self, gmm: Gmm) -> MixtureStatistics:
        corpus, nothing = self._corpus, self._sample[:0]
        borrowed = accumulate(gmm, [self._sample if it else nothing for it in self._borrows])
        sums, log_likelihood = borrowed.sums, borrowed.log_likelihood
        inputs = (corpus.resident_features, self._units)
        rounders = rounders_for(corpus.term_bounds)
        work = partial(_shard_statistics, *inputs, gmm.rows, gmm.offsets, rounders)
        for part in corpus.shards.map(work, self._jobs, inputs):
            sums += part.sums
            log_likelihood += part.log_likelihood
        return MixtureStatistics(sums, log_likelihood)
