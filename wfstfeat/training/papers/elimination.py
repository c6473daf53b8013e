"""Choosing features by backward elimination (Kirchhoff, Fink and Sagerer, section 5)."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from wfstfeat.acoustics.features.steps import Selection
from wfstfeat.acoustics.scorers.tied import Shortlist, TiedMixture
from wfstfeat.arrays import Floats, Ints, floats, ints
from wfstfeat.parallel import Jobs, ordered_map
from wfstfeat.training.alignments import converted
from wfstfeat.training.corpus import Aligned, Corpus
from wfstfeat.training.papers.tied import CodebookOptions, LabelledFrames, TiedTrainer

log = logging.getLogger(__name__)

_BOOTSTRAP = CodebookOptions(256, is_full=False)
_SAMPLE_FRAMES = 5000


def separation(log_scores: Floats, units: Ints) -> float:
    """Return how far the correct state scores above the mean of the others: the paper's -D.

    As printed, D grows as the right state gets worse, although the paper maximises it.
    """
    right = log_scores[np.arange(len(units)), units].mean(dtype=float)
    n_units, total = log_scores.shape[1], log_scores.sum(axis=1).mean(dtype=float)
    return float(right - (total - right) / max(n_units - 1, 1))


def eliminations(
    model: TiedMixture, sample: LabelledFrames, jobs: Jobs = 1
) -> Iterator[tuple[int, float]]:
    """Yield each eliminated dimension and the remaining separation, until one is left."""
    means, variances = model.codebook.means, model.codebook.covariances

    def term(dim: int) -> Floats:
        squares = np.square(sample.frames[:, dim, None] - means[:, dim])
        squares *= floats(-0.5 / variances[:, dim])
        squares -= floats(np.log(2 * np.pi * variances[:, dim]) / 2)
        return np.asarray(squares)

    def without(dim: int) -> float:
        shortlist = Shortlist.best_of(densities - term(dim), model.top)
        return separation(shortlist.log_mixtures(model.weights), sample.units)

    left, densities = list(range(model.dims)), model.codebook.log_densities(sample.frames)
    while len(left) > 1:
        found = list(ordered_map(without, left, jobs))
        gone = left.pop(int(np.argmax(found)))
        densities -= term(gone)
        yield gone, max(found)


def select_features(
    corpus: Corpus, start: Aligned, names: Sequence[str], count: int, seed: int, jobs: Jobs
) -> Selection:
    """Keep `count` features, judged by a small monophone system that is trained on them all."""
    old, alignments = start
    inventory = old.untied()
    labelled = LabelledFrames.of(corpus, Aligned(inventory, converted(alignments, old, inventory)))
    trainer = TiedTrainer(labelled, inventory, _BOOTSTRAP, np.random.default_rng(seed), jobs)
    trainer.learn_codebook(labelled)
    kept = list(range(len(names)))
    steps = eliminations(trainer.scorer(labelled), labelled.sample(_SAMPLE_FRAMES), jobs)
    while len(kept) > count:
        gone, left = next(steps)
        kept.remove(gone)
        log.info(f"{len(kept)} features without {names[gone]}: separation {left:.3f}")
    return Selection(ints(kept), [names[column] for column in kept])
