// The scoring kernel, for one path of simd.h. Frames lie along the lanes, so no step needs a shuffle
// or a horizontal sum.

constexpr int WINDOW_FRAMES = VECTORS * LANES;

// A tile is so many Gaussians on V vectors of frames. Its sums and their operands fill the
// registers, and there are enough sums to hide the latency of a multiply-add.
template <int V>
constexpr int TILE_ROWS = REGISTERS == 32 || V == 1 ? 8 : (LANES == 8 ? 12 : 10) / V;
constexpr int TILES_AHEAD = 2;  // a model outgrows L2, so its rows are prefetched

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

// The log densities of one tile.
template <int V>
INLINE void score_tile(const float* const* rows, const Floats* terms, int n_terms, Floats* out) {
    constexpr int ROWS = TILE_ROWS<V>;
    Floats sums[ROWS][V];
    for (int g = 0; g < ROWS; ++g)
        for (int v = 0; v < V; ++v) sums[g][v] = splat(rows[g][n_terms]);
    const uintptr_t later = uintptr_t(rows[TILES_AHEAD * ROWS]);  // the rest mostly follow it
    for (ptrdiff_t pair = 0; pair < n_terms; pair += 2) {
        __builtin_prefetch((const void*)(later + pair * ROWS * sizeof(float)));
#pragma GCC unroll 2
        for (ptrdiff_t k = pair; k < pair + 2; ++k)
            for (int g = 0; g < ROWS; ++g) {
                const Floats factor = splat(rows[g][k]);
                for (int v = 0; v < V; ++v)
                    sums[g][v] = plus_product(sums[g][v], factor, terms[k * VECTORS + v]);
            }
    }
    for (int g = 0; g < ROWS; ++g)
        for (int v = 0; v < V; ++v) out[g * V + v] = sums[g][v];
}

template <int V>
INLINE void log_sum_exp(const Floats* densities, int count, Floats* out) {
    Floats peak[V], total[V] = {};
    static const volatile float hidden = -80;  // GCC turns a maximum with a constant into blends
    const Floats lowest = splat(hidden);
    for (int v = 0; v < V; ++v) peak[v] = densities[v];
    for (ptrdiff_t g = 1; g < count; ++g)
        for (int v = 0; v < V; ++v) peak[v] = larger(peak[v], densities[g * V + v]);
    for (ptrdiff_t g = 0; g < count; ++g)
        for (int v = 0; v < V; ++v)
            total[v] += exp_nonpositive(densities[g * V + v] - peak[v], lowest);
    for (int v = 0; v < V; ++v) out[v] = peak[v] + log_positive(total[v]);
}

// Lists the rows of a request, with enough after them to fill and prefetch the last tiles.
static size_t list_rows(Window& window, const Request& request, int tile_rows) {
    const Mixtures model = window.model;
    const size_t padding = (TILES_AHEAD + 1) * tile_rows;
    size_t count = 0;
    for (int m = 0; m < request.count; ++m) {
        const int32_t* range = model.offsets + request.mixtures[m];
        const float** rows = window.rows.reserve(count + (range[1] - range[0]) + padding);
        for (size_t g = range[0], end = range[1]; g < end; ++g)
            rows[count++] = model.rows + g * (2 * model.dims + 1);
    }
    std::fill_n(window.rows.data + count, padding, window.rows.data[count - 1]);
    return count;
}

// A request on the V vectors of frames that follow the first `skipped`.
template <int V>
static TARGET void score_vectors(Window& window, const Request& request, int skipped) {
    constexpr int ROWS = TILE_ROWS<V>;
    const size_t n_rows = list_rows(window, request, ROWS), width = request.width;
    const float* const* rows = window.rows.data;
    const int n_frames = window.n_frames - skipped * LANES, n_terms = 2 * window.model.dims;
    const Floats* terms = (Floats*)window.terms.data + skipped;
    Floats* peaks = (Floats*)window.peaks.data + skipped;
    float* scores = request.scores + skipped * LANES * width;
    // Tiles run across mixtures. Rows from `summed` to `scored` wait at the front of `densities`.
    size_t summed = 0, scored = 0;
    for (int m = 0; m < request.count;) {
        const size_t end = std::min(scored + BATCH, n_rows);
        Floats* densities = (Floats*)window.densities.reserve((end + ROWS - summed) * V * LANES);
        for (; scored < end; scored += ROWS)
            score_tile<V>(rows + scored, terms, n_terms, densities + (scored - summed) * V);
        const Floats* next = densities;
        for (; m < request.count; ++m) {
            const int32_t* range = window.model.offsets + request.mixtures[m];
            const int size = range[1] - range[0];
            if (summed + size > scored) break;
            Floats result[V];
            log_sum_exp<V>(next, size, result);
            next += size * V, summed += size;
            for (int v = 0; v < V; ++v) {
                const Ints wins = (result[v] > peaks[v]) | (result[v] != result[v]);
                peaks[v] = wins ? result[v] : peaks[v];
            }
            float* column = scores + request.columns[m];
            for (int t = 0; t < n_frames; ++t) column[t * width] = ((float*)result)[t];
        }
        if (next != densities) std::memmove(densities, next, (scored - summed) * V * sizeof(Floats));
    }
}

static void score(Window& window, const Request& request) {
    const int skipped = request.first_frame / LANES, n_frames = window.n_frames - skipped * LANES;
    if (!request.count) return;
    if (n_frames > 2 * LANES) score_vectors<3>(window, request, skipped);
    else if (n_frames > LANES) score_vectors<2>(window, request, skipped);
    else score_vectors<1>(window, request, skipped);
}
