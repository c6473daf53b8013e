"""What an HMM over articulatory features observes, and linear maps to fewer dimensions.

PCA and LDA are computed here from sums over the corpus. scikit-learn's exact versions would need
all the frames in memory at once.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from wfstfeat.acoustics.features.chain import Branch, Branches
from wfstfeat.acoustics.features.detectors import Detectors, Logits
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.steps import Deltas, Logarithm, Projection, Splice
from wfstfeat.acoustics.model import Model
from wfstfeat.arrays import Doubles, floats
from wfstfeat.training.alignments import class_scatter
from wfstfeat.training.corpus import Aligned, Corpus

Observed = Literal["log-posteriors", "posteriors", "logits", "joint"]

_COMPONENTS = 13


def _projection(mean: Doubles, axes: Doubles) -> Projection:
    # LAPACKs differ in the signs of eigenvectors.
    signs = np.sign(axes[abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return Projection(floats(axes * signs), floats(-mean @ axes * signs))


def principal_components(corpus: Corpus, count: int) -> Projection:
    n_frames = corpus.offsets[-1]
    mean = sum(matrix.sum(axis=0, dtype=np.float64) for matrix in corpus.features) / n_frames
    scatter = sum((matrix - mean).T @ (matrix - mean) for matrix in corpus.features)
    return _projection(mean, np.linalg.eigh(np.asarray(scatter)).eigenvectors[:, ::-1][:, :count])


def discriminants(corpus: Corpus, start: Aligned, count: int) -> Projection:
    """Estimate LDA with the states as classes. The within-class covariance becomes identity."""
    sizes, means, scatter = class_scatter(corpus, start)
    within = scatter / sizes.sum()
    mean = sizes @ means / sizes.sum()
    between = (means - mean).T * sizes @ (means - mean)
    ridge = np.diag(1e-6 * within.diagonal() + 1e-9)  # logits can depend on one another
    whitener = np.linalg.inv(np.linalg.cholesky(within + ridge)).T
    axes = np.linalg.eigh(whitener.T @ between @ whitener).eigenvectors[:, ::-1][:, :count]
    return _projection(mean, whitener @ axes)


def spliced(corpus: Corpus, reach: int) -> Corpus:
    """Replace a corpus's deltas with spliced cepstra."""
    plain = corpus.columns(replace(corpus.front_end, steps=()), slice(corpus.front_end.raw_dims))
    return plain.followed_by(Splice(reach), is_cheap=True)


def feature_observations(posteriors: Corpus) -> Corpus:
    """Reduce posteriors by PCA and add deltas (Rose and Momayyez, section 3.2)."""
    reduced = posteriors.followed_by(principal_components(posteriors, _COMPONENTS))
    return reduced.followed_by(Deltas())


def observing(model: Model, observed: Observed) -> FrontEnd:
    """Return the part of the observations' front end that needs no further training."""
    front_end, detectors = model.require_detectors()
    if observed == "posteriors":
        return front_end
    if observed == "log-posteriors":
        return front_end.followed_by(Logarithm())
    inputs = front_end.before(detectors)
    if observed == "logits":
        return inputs.followed_by(Logits(detectors))
    sides = (Branch(0, inputs.dims, ()), Branch(0, inputs.dims, (Logits(detectors),)))
    return inputs.followed_by(Branches(sides))


def column_names(front_end: FrontEnd) -> list[str]:
    """Name the feature columns: c3, dd-c3 for its second derivative, or manner=nasal."""
    if not front_end.steps:
        letter = "c" if front_end.mfcc.kind == "mfcc" else "band"
        return [f"{letter}{number}" for number in range(front_end.raw_dims)]
    *earlier, last = front_end.steps
    names = column_names(replace(front_end, steps=tuple(earlier)))
    if isinstance(last, Deltas):
        orders = range(last.order + 1)
        return [f"{'d' * order}-{name}".lstrip("-") for order in orders for name in names]
    if isinstance(last, Branches):
        sides = (replace(front_end, steps=(*earlier, *branch.steps)) for branch in last.branches)
        return [name for side in sides for name in column_names(side)]
    if isinstance(last, Logits | Detectors):
        return last.column_names
    return names if isinstance(last, Logarithm) else [f"pc{n}" for n in range(front_end.dims)]
