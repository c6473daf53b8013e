// The scoring kernel, in the vector extensions of GCC and Clang. The includer sets LANES, TILE_ROWS
// and TARGET. Frames lie along the lanes, so no step needs a shuffle or a horizontal sum.

typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef int32_t Ints __attribute__((vector_size(4 * LANES)));

#define INLINE static inline __attribute__((always_inline)) TARGET

INLINE Floats splat(float x) { return x - Floats{}; }

INLINE Floats larger(Floats a, Floats b) {
#if defined(__clang__) && __clang_major__ >= 14
    return __builtin_elementwise_max(a, b);
#else
    return a > b ? a : b;
#endif
}

// exp(x) for x <= 0, within 3e-6 relative: 2^n times a polynomial in the remainder.
INLINE Floats exp_nonpositive(Floats x, Floats lowest) {
    const float round_to_integer = 12582912.0f;  // 1.5 * 2^23 leaves n in the low mantissa bits
    x = larger(x, lowest);
    const Floats shifted = x * 1.44269504f + round_to_integer;
    const Floats r = x - (shifted - round_to_integer) * 0.693147181f;
    Floats p = r * (1.0f / 120) + 1.0f / 24;
    p = p * r + 1.0f / 6;
    p = p * r + 0.5f;
    p = p * r + 1.0f;
    p = p * r + 1.0f;
    return (Floats)((Ints)p + ((Ints)shifted << 23));
}

// log(x) for normal x > 0: the exponent, plus the atanh series of a mantissa in [0.707, 1.414).
INLINE Floats log_positive(Floats x) {
    const Ints exponent = ((Ints)x - 0x3f3504f3) >> 23;
    const Floats mantissa = (Floats)((Ints)x - (exponent << 23));
    const Floats s = (mantissa - 1.0f) / (mantissa + 1.0f), s2 = s * s;
    const Floats series = ((s2 * (2.0f / 7) + 2.0f / 5) * s2 + 2.0f / 3) * s2 + 2.0f;
    return __builtin_convertvector(exponent, Floats) * 0.693147181f + s * series;
}

// Log densities of TILE_ROWS Gaussians on V vectors of frames.
template <int V>
INLINE void score_rows(const float* const* rows, const Floats* terms, int n_terms, Floats* out) {
    Floats sums[TILE_ROWS][V];
    for (int g = 0; g < TILE_ROWS; ++g)
        for (int v = 0; v < V; ++v) sums[g][v] = splat(rows[g][n_terms]);
    // A model outgrows L2, and the next tile's rows mostly follow these. n_terms is even.
    const uintptr_t next = uintptr_t(rows[TILE_ROWS - 1] + n_terms + 1);
    for (long pair = 0; pair < n_terms; pair += 2) {
        __builtin_prefetch((const void*)(next + pair * TILE_ROWS * sizeof(float)));
#pragma GCC unroll 2
        for (long k = pair; k < pair + 2; ++k)
            for (int g = 0; g < TILE_ROWS; ++g) {
                const Floats factor = splat(rows[g][k]);
                for (int v = 0; v < V; ++v) sums[g][v] += factor * terms[k * V + v];
            }
    }
    for (int g = 0; g < TILE_ROWS; ++g)
        for (int v = 0; v < V; ++v) out[g * V + v] = sums[g][v];
}

template <int V>
INLINE void log_sum_exp(const Floats* densities, int count, Floats* out) {
    Floats peak[V], total[V] = {};
    static const volatile float hidden = -80;  // GCC turns a maximum with a constant into blends
    const Floats lowest = splat(hidden);
    for (int v = 0; v < V; ++v) peak[v] = densities[v];
    for (int g = 1; g < count; ++g)
        for (int v = 0; v < V; ++v) peak[v] = larger(peak[v], densities[g * V + v]);
    for (int g = 0; g < count; ++g)
        for (int v = 0; v < V; ++v)
            total[v] += exp_nonpositive(densities[g * V + v] - peak[v], lowest);
    for (int v = 0; v < V; ++v) out[v] = peak[v] + log_positive(total[v]);
}

// All the mixtures on `count` frames from `first`, which fit in V vectors.
template <int V>
static TARGET void score_tile(const Job& job, int first, int count) {
    const int dims = job.dims, n_terms = 2 * dims;
    Floats* terms = (Floats*)(((uintptr_t)job.scratch + 63) & ~uintptr_t(63));
    Floats* densities = terms + n_terms * V;
    for (int t = 0; t < V * LANES; ++t) {
        const float* frame = job.frames + size_t(first + std::min(t, count - 1)) * dims;
        for (int d = 0; d < dims; ++d) {
            ((float*)terms)[d * V * LANES + t] = frame[d];
            ((float*)terms)[(dims + d) * V * LANES + t] = frame[d] * frame[d];
        }
    }
    for (int begin = 0, end = 0; begin < job.n_mixtures; begin = end) {
        // Tiles run across mixture boundaries, so only a batch's last one has idle rows.
        const float* rows[TILE_ROWS];
        int done = 0, waiting = 0;
        for (; end < job.n_mixtures && done < BATCH; ++end) {
            const int32_t* range = job.offsets + job.mixtures[end];
            for (int g = range[0]; g < range[1]; ++g) {
                rows[waiting++] = job.rows + size_t(g) * (n_terms + 1);
                if (waiting < TILE_ROWS) continue;
                score_rows<V>(rows, terms, n_terms, densities + done * V);
                done += TILE_ROWS, waiting = 0;
            }
        }
        if (waiting) {
            std::fill(rows + waiting, rows + TILE_ROWS, rows[0]);
            score_rows<V>(rows, terms, n_terms, densities + done * V);
        }
        const Floats* next = densities;
        for (int m = begin; m < end; ++m) {
            const int32_t* range = job.offsets + job.mixtures[m];
            Floats result[V];
            log_sum_exp<V>(next, range[1] - range[0], result);
            next += (range[1] - range[0]) * V;
            float* column = job.scores + size_t(first) * job.n_mixtures + m;
            for (int t = 0; t < count; ++t) column[size_t(t) * job.n_mixtures] = ((float*)result)[t];
        }
    }
}

static void score(const Job& job) {
    for (int first = 0; first < job.n_frames; first += VECTORS * LANES) {
        const int count = std::min(VECTORS * LANES, job.n_frames - first);
        if (count > 2 * LANES) score_tile<3>(job, first, count);
        else if (count > LANES) score_tile<2>(job, first, count);
        else score_tile<1>(job, first, count);
    }
}

#undef INLINE
