"""The probability of a text under CTC, summed over its alignments (Graves et al., 2006, 4.1).

The states form a chain, in which a gap comes before each token and after the last. A gap reads
blanks. Between words it also reads separators, because any number of those give the same text.
"""

from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, uint8_t
from libcpp.vector cimport vector

cdef double NEGLIGIBLE = 1e-50  # a state's share of its frame's probability


cdef struct State:
    int32_t column
    bint reads_separators  # as well as its own column
    bint repeats
    bint skips_gap  # whether it can follow the token before it directly


cdef vector[State] chain_of(
    vector[int32_t]& tokens, int32_t blank, int32_t separator, const uint8_t[::1] begins_word
):
    cdef vector[State] chain
    cdef int32_t token, last = -1
    cdef bint has_separator = separator >= 0, is_between
    for token in tokens:
        is_between = last < 0 or last == separator or (begins_word[token] and token != separator)
        chain.push_back(State(blank, has_separator and is_between, True, False))
        # The gap after a separator reads its repeats, which must not count twice.
        chain.push_back(State(token, False, token != separator, last >= 0 and token != last))
        last = token
    chain.push_back(State(blank, has_separator, True, False))
    return chain


def log_probability(
    const float[:, ::1] probabilities,
    vector[int32_t] tokens,
    int32_t blank,
    int32_t separator,
    const uint8_t[::1] begins_word,
):
    """`probabilities` is frames x columns, and all the other arguments must be within its columns.

    `tokens` has one separator wherever the text needs one. `separator` is -1 if there is none.
    """
    cdef vector[State] chain = chain_of(tokens, blank, separator, begins_word)
    cdef Py_ssize_t frame, s, first = 0, last = 0, n_states = chain.size()
    cdef vector[double] padded = vector[double](n_states + 2, 0)
    cdef double* shares = padded.data() + 2  # they are 0 outside first..last
    cdef double total = 0, scale = 1, arriving, emitted
    shares[0] = 1
    with nogil:
        for frame in range(probabilities.shape[0]):
            last, emitted = min(last + 2, n_states - 1), 0
            for s in range(last, first - 1, -1):
                arriving = shares[s - 1] + chain[s].repeats * shares[s]
                arriving += chain[s].skips_gap * shares[s - 2]
                shares[s] = arriving * scale * (
                    probabilities[frame, chain[s].column]
                    + (probabilities[frame, separator] if chain[s].reads_separators else 0)
                )
                emitted += shares[s]
            if not emitted > 0:
                total = -INFINITY
                break
            total, scale = total + log(emitted), 1 / emitted
            while shares[first] * scale < NEGLIGIBLE:
                shares[first] = 0
                first += 1
            while shares[last] * scale < NEGLIGIBLE:
                shares[last] = 0
                last -= 1
    return total + log((shares[n_states - 1] + shares[n_states - 2]) * scale)
