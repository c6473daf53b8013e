"""The feature transforms that HMM training may add to a front end: LDA, MLLT and fMLLR."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wfstfeat.acoustics.features.adaptation import Adaptation, StateBigram
from wfstfeat.acoustics.features.steps import Projection, Selection
from wfstfeat.acoustics.scorers.gmm import Gmm
from wfstfeat.errors import WfstfeatError
from wfstfeat.parallel import Jobs
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.gaussian import adaptation
from wfstfeat.training.papers import observations
from wfstfeat.training.papers.elimination import select_features
from wfstfeat.training.stages import once

SPLICE, _DISCRIMINANTS = 3, 40


@dataclass(frozen=True)
class Transforms:
    splice: int  # frames to each side
    select: int | None  # dimensions to keep, by elimination
    lda: int | None  # dimensions to keep, by LDA
    decorrelates: bool  # whether MLLT follows LDA
    adapts: bool  # whether to do speaker-adaptive training

    def learned(self, corpus: Corpus, start: Aligned, seed: int, jobs: Jobs) -> Corpus:
        """Estimate the transforms in turn, and return the corpus with them applied."""
        random, count = np.random.default_rng(seed), self.select or self.lda
        if self.splice:
            corpus = observations.spliced(corpus, self.splice)
            count = count or min(_DISCRIMINANTS, corpus.front_end.dims)
        if count and count > corpus.front_end.dims:
            raise WfstfeatError(f"there are only {corpus.front_end.dims} dimensions; keep fewer")
        if self.select:
            names = observations.column_names(corpus.front_end)
            select = partial(select_features, corpus, start, names, self.select, seed, jobs)
            corpus = corpus.followed_by(once("selection", select, [Selection]))
        elif count:
            corpus = corpus.followed_by(observations.discriminants(corpus, start, count))
            if self.decorrelates:
                mllt = partial(adaptation.mllt, corpus, start, random)
                corpus = corpus.followed_by(once("MLLT", mllt, [Projection], random))
        if self.adapts:
            train = partial(adaptation.train_adaptation, corpus, start, random, jobs)
            step = once("adaptive training", train, [Adaptation, Gmm, StateBigram], random)
            corpus = corpus.adapted_by(step, jobs)
        return corpus
