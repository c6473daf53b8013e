"""A hidden variable that depends on its previous value, along a known path of states."""

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t

import numpy as np


cdef double forward(
    const float[:, :, ::1] tables,
    const int32_t[::1] states,
    const float[:, ::1] log_densities,
    double beam,
    double[:, ::1] alphas,
    double[:, ::1] factors,
) noexcept nogil:
    """Row t + 1 of `alphas` is the value's distribution at frame t, given the frames so far.

    `factors` are what took it there from the prediction: densities over the frame's likelihood.
    """
    cdef Py_ssize_t t, old, new, size = tables.shape[1]
    cdef double total, peak, best, log_likelihood = 0, lowest = exp(-beam)
    cdef double* now
    cdef const float* row
    for old in range(size):
        alphas[0, old] = 1.0 / size
    for t in range(states.shape[0]):
        now = &alphas[t + 1, 0]
        for old in range(size):
            if alphas[t, old] > 0:
                row = &tables[states[t], old, 0]
                for new in range(size):
                    now[new] += alphas[t, old] * row[new]
        peak, total, best = -INFINITY, 0, 0
        for new in range(size):
            if now[new] > 0:
                peak = max(peak, log_densities[t, new])
        for new in range(size):
            if now[new] > 0:
                factors[t, new] = exp(log_densities[t, new] - peak)
                now[new] *= factors[t, new]
                best = max(best, now[new])
        for new in range(size):
            if now[new] < best * lowest:
                now[new] = factors[t, new] = 0
            total += now[new]
        for new in range(size):
            now[new] /= total
            factors[t, new] /= total
        log_likelihood += peak + log(total)
    return log_likelihood


def sum_over_values(
    const float[:, :, ::1] tables,
    const int32_t[::1] states,
    const float[:, ::1] log_densities,
    double beam,
    double[:, :, ::1] counts=None,
):
    """Return the log-likelihood, and frames x values posteriors if there are `counts` to add to.

    tables[s, a, b] is the probability of value b after a, in state s. Before the first frame all
    values are alike. Those that fall `beam` behind a frame's best are dropped.
    """
    cdef Py_ssize_t t, old, new, size = tables.shape[1], n_frames = states.shape[0]
    if (
        np.shape(log_densities) != (n_frames, size)
        or tables.shape[2] != size
        or (counts is not None and np.shape(counts) != np.shape(tables))
        or (n_frames and not 0 <= np.min(states) <= np.max(states) < tables.shape[0])
    ):
        raise ValueError("the tables, states and densities disagree")
    cdef double[:, ::1] alphas = np.zeros((n_frames + 1, size))
    cdef double[:, ::1] factors = np.zeros((n_frames, size))
    cdef double log_likelihood, step
    with nogil:
        log_likelihood = forward(tables, states, log_densities, beam, alphas, factors)
    if counts is None:
        return log_likelihood, None
    cdef double[:, ::1] betas = np.zeros((n_frames + 1, size))
    betas[n_frames, :] = 1
    with nogil:
        for t in range(n_frames - 1, -1, -1):
            for old in range(size):
                if alphas[t, old] > 0:
                    for new in range(size):
                        step = tables[states[t], old, new] * factors[t, new] * betas[t + 1, new]
                        betas[t, old] += step
                        counts[states[t], old, new] += alphas[t, old] * step
    return log_likelihood, (alphas.base * betas.base)[1:]
