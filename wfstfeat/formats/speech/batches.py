"""The utterances of a padded batch, whose first two axes are utterances and frames in any order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfstfeat.errors import WfstfeatError

# An axis this short is of utterances, and one longer than the other limit is of frames.
_FEW, _MANY = 16, 64
_COMPARED_COLUMNS = 8


def is_batch(shape: Sequence[int]) -> bool:
    """A batch of one counts as a matrix."""
    return len(shape) == 3 and 1 not in shape[:2]


def cut_to_lengths(
    matrices: Sequence[NDArray[Any]], lengths: NDArray[Any], source: str
) -> list[NDArray[Any]]:
    """Lengths are numbers of frames, or as in SpeechBrain fractions of the padded length."""
    rows = np.array([len(matrix) for matrix in matrices])
    if lengths.shape == rows.shape and lengths.dtype.kind in "fiu":
        if lengths.dtype.kind == "f" and lengths.max(initial=0) <= 1:
            lengths = np.round(lengths * rows)
        if ((lengths >= 0) & (lengths <= rows) & (lengths == np.round(lengths))).all():
            return [matrix[: int(n)] for matrix, n in zip(matrices, lengths, strict=True)]
    raise WfstfeatError(
        f"{source}: has {len(rows)} utterances of up to {rows.max(initial=0)} frames, which its "
        "lengths do not fit; give one length for each, in frames of the scores"
    )


def _is_padded(array: NDArray[Any]) -> bool:
    """Whether some rows are flat, and along the second axis only flat rows follow them."""
    columns = np.linspace(0, array.shape[2] - 1, min(array.shape[2], _COMPARED_COLUMNS)).astype(int)
    sample = array[:, :, columns]
    is_flat = (sample == sample[:, :, :1]).all(axis=2) | np.isnan(sample).all(axis=2)
    is_flat[is_flat] = ~(array[is_flat].max(axis=1) > array[is_flat].min(axis=1))
    is_suffix = (is_flat[:, 1:] >= is_flat[:, :-1]).all()
    return bool(is_flat.any() and is_suffix and not is_flat[:, 0].any())


def _utterances_come_first(array: NDArray[Any], lengths: NDArray[Any] | None, source: str) -> bool:
    """They do in most libraries, but PyTorch's CTC loss puts frames first."""
    first, second, _ = array.shape
    if lengths is not None:
        return bool(lengths.size == first or lengths.size != second)
    if first <= second or _is_padded(array):
        return True
    if second <= _FEW or _is_padded(array.swapaxes(0, 1)):
        return False
    if second > _MANY:
        return True
    raise WfstfeatError(
        f"{source}: has the shape {array.shape}, which does not show whether utterances or frames "
        "come first; give the lengths too, as in numpy.savez(file, scores=…, lengths=…)"
    )


def split_batch(
    array: NDArray[Any], lengths: NDArray[Any] | None, source: str
) -> list[NDArray[Any]]:
    """The matrices of a batch, cut to their lengths if those are given."""
    if array.ndim != 3 or array.dtype.kind not in "fiu" or not array.size:
        raise WfstfeatError(
            f"{source}: holds {array.dtype} of shape {array.shape}; give numbers, by utterance, "
            "frame and column"
        )
    is_in_order = _utterances_come_first(array, lengths, source)
    matrices = list(array if is_in_order else array.swapaxes(0, 1))
    return matrices if lengths is None else cut_to_lengths(matrices, lengths, source)
