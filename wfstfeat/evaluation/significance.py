"""How far an error rate, or a difference between two, can be trusted."""

import numpy as np

from wfstfeat.arrays import Indices

_REPLICATES = 2000
_BATCH = 500
SMALLEST_P = 1e-12  # above the transform's rounding


def bootstrap_interval(words: Indices, errors: Indices, seed: int) -> tuple[float, float] | None:
    """The 95% interval of 100 * errors / words, by resampling blocks; None for fewer than two."""
    if len(words) < 2:
        return None
    # Few blocks differ, so it is enough to draw how many there are of each kind.
    kinds, counts = np.unique(np.column_stack([words, errors]), axis=0, return_counts=True)
    random = np.random.default_rng(seed)
    batches = (
        random.multinomial(len(words), counts / len(words), _BATCH) @ kinds
        for _ in range(_REPLICATES // _BATCH)
    )
    sums = np.concatenate(list(batches))
    low, high = np.percentile(100 * sums[:, 1] / np.maximum(sums[:, 0], 1), [2.5, 97.5])
    return float(low), float(high)


def paired_p_value(differences: Indices) -> float:
    """The chance of a total as far from zero, if each block's difference had a random sign.

    It is exact: the total's characteristic function is a product of cosines.
    """
    sizes, counts = np.unique(abs(differences), return_counts=True)
    period = 1 << int(2 * (sizes @ counts) + 1).bit_length()
    angles = 2 * np.pi * np.arange(period // 2 + 1) / period
    transform = np.ones(len(angles))
    for size, count in zip(sizes, counts, strict=True):
        transform *= np.cos(size * angles) ** count
    observed = abs(int(differences.sum()))
    tails = np.fft.irfft(transform)[observed : period - observed + 1]
    return float(np.clip(tails.sum(), SMALLEST_P, 1))
