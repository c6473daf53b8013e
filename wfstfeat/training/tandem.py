"""From detector posteriors to the observations of a feature HMM (Rose and Momayyez, 3.2)."""

import numpy as np

from wfstfeat.arrays import floats
from wfstfeat.features.steps import Deltas, Projection
from wfstfeat.training.corpus import Corpus

_COMPONENTS = 13


def principal_components(corpus: Corpus, count: int) -> Projection:
    n_frames = corpus.offsets[-1]
    mean = sum(matrix.sum(axis=0, dtype=np.float64) for matrix in corpus.features) / n_frames
    scatter = sum((matrix - mean).T @ (matrix - mean) for matrix in corpus.features)
    axes = np.linalg.eigh(np.asarray(scatter)).eigenvectors[:, ::-1][:, :count]
    axes *= np.sign(axes[abs(axes).argmax(axis=0), np.arange(axes.shape[1])])  # LAPACKs differ
    return Projection(floats(mean), floats(axes))


def feature_observations(posteriors: Corpus) -> Corpus:
    reduced = posteriors.followed_by(principal_components(posteriors, _COMPONENTS))
    return reduced.followed_by(Deltas())
