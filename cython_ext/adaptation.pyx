"""The inner loops of speaker adaptation: which states were heard, and the transform's rows."""

from libc.math cimport copysign, sqrt
from libc.stdint cimport int32_t

import numpy as np

cdef float NEGLIGIBLE = 1e-9


def state_posteriors(
    const float[:, ::1] likelihoods,
    const int32_t[::1] offsets,
    const int32_t[::1] targets,
    const float[::1] factors,
    float leak,
):
    """Forward-backward over frames x states of positive likelihoods, each frame's at most 1.

    State s goes to targets[offsets[s]:offsets[s + 1]] with those factors, and to every state with
    `leak`. Any state may start or end.
    """
    cdef Py_ssize_t t, old, new, arc, n_frames = likelihoods.shape[0], size = likelihoods.shape[1]
    if (
        offsets.shape[0] != size + 1
        or offsets[0] != 0
        or np.diff(offsets).min() < 0
        or not offsets[size] == targets.shape[0] == factors.shape[0] > 0
        or not 0 <= np.min(targets) <= np.max(targets) < size
    ):
        raise ValueError("the transitions and the likelihoods disagree")
    cdef float[:, ::1] shares = np.empty((n_frames, size), np.float32)
    cdef float[::1] ahead = np.empty(size, np.float32)
    cdef float[::1] betas = np.ones(size, np.float32)
    cdef float* now
    cdef float total, alpha, beta, anywhere
    with nogil:
        for t in range(n_frames):
            now = &shares[t, 0]
            for new in range(size):
                now[new] = leak
            for old in range(size if t else 0):
                alpha = shares[t - 1, old]
                if alpha > NEGLIGIBLE:
                    for arc in range(offsets[old], offsets[old + 1]):
                        now[targets[arc]] += alpha * factors[arc]
            total = 0
            for new in range(size):
                now[new] *= likelihoods[t, new]
                total += now[new]
            for new in range(size):
                now[new] *= 1 / total
        for t in range(n_frames - 2, -1, -1):
            now, anywhere, total = &shares[t, 0], 0, 0
            for new in range(size):
                ahead[new] = betas[new] * likelihoods[t + 1, new]
                anywhere += ahead[new]
            for old in range(size):
                beta = leak * anywhere
                if now[old] > NEGLIGIBLE:
                    for arc in range(offsets[old], offsets[old + 1]):
                        beta += factors[arc] * ahead[targets[arc]]
                betas[old] = beta
                total += now[old] * beta
            for old in range(size):
                betas[old] *= 1 / total
                now[old] *= betas[old]
    return shares.base


def improve_rows(
    double[:, ::1] rows,
    const double[:, :, ::1] inverses,
    const double[:, ::1] linear,
    double count,
    int sweeps,
):
    """Raise count log|det A| + the sum over i of w_i k_i - w_i G_i w_i / 2, in place (Gales, 1998).

    `rows` are the w_i, and A is their first square. `inverses` are of the G_i, and `linear` has the
    k_i. Each step gives one row its best value.
    """
    cdef Py_ssize_t i, j, k, dims = rows.shape[0], width = rows.shape[1]
    if np.shape(inverses) != (dims, width, width) or np.shape(linear) != (dims, width):
        raise ValueError("the transform and its statistics disagree")
    # Row i is A's row i of cofactors, up to a factor.
    cdef double[:, ::1] cofactors = np.linalg.inv(np.asarray(rows)[:, :dims]).T.copy()
    cdef double[:, ::1] rest = np.einsum("ijk,ik->ij", inverses, linear)
    cdef double[::1] along = np.empty(width)
    cdef double a, b, step, share
    with nogil:
        for _ in range(sweeps):
            for i in range(dims):
                along[:] = 0
                for k in range(dims):
                    for j in range(width):
                        along[j] += cofactors[i, k] * inverses[i, k, j]
                a = b = 0
                for k in range(dims):
                    a += along[k] * cofactors[i, k]
                    b += rest[i, k] * cofactors[i, k]
                # Of the quadratic's two roots, the one nearer to 0 is the higher peak.
                step = 2 * count / (b + copysign(sqrt(b * b + 4 * a * count), b))
                for j in range(width):
                    rows[i, j] = rest[i, j] + step * along[j]
                for k in range(dims):
                    cofactors[i, k] /= step * a + b
                for j in range(dims):
                    if j != i:
                        share = 0
                        for k in range(dims):
                            share += rows[i, k] * cofactors[j, k]
                        for k in range(dims):
                            cofactors[j, k] -= share * cofactors[i, k]
