// The search's records, and its simplest passes with AVX-512, sixteen items at a time.
//
// Each pass does the whole groups and returns how many items those were. Its twin in
// graph_search.pxi does the rest, or all on other processors, with the same result. Lists need a
// margin past the end.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>

// cells.pxi and graph_search.pxi describe the fields.
union Sequel { float cost; int32_t epsilons; };
struct Cell { int32_t target, unit; float cost; Sequel next; };
struct Link { int32_t source, arc; float cost; int32_t sibling; };
struct Token { int32_t state; float cost; int32_t head, unused; };

struct Pass {
    Cell* cells;
    const float* unit_costs;
    float entry, cutoff, hopeless, best;
    int32_t first_link;
    Link *loops, *steps;
    Token *tokens, *branching;
    int32_t* shortlist;
    ptrdiff_t n_tokens, n_steps, n_branching, n_listed;
};

#if defined(__x86_64__)
#pragma GCC diagnostic ignored "-Wuninitialized"  // GCC 12 warns about its own intrinsics
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>

#define WIDE static inline __attribute__((target("avx512f,popcnt")))
#define INLINE WIDE __attribute__((always_inline))

typedef int32_t Ints __attribute__((vector_size(64)));
typedef float Floats __attribute__((vector_size(64)));
#define LANES (Ints{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15})

INLINE Ints pick(Ints a, Ints b, Ints places) {
    return (Ints)_mm512_permutex2var_epi32((__m512i)a, (__m512i)places, (__m512i)b);
}

// From sixteen records of N fields to a vector for each field.
template <int N>
INLINE void unzip(Ints (&v)[N]) {
    for (int round = 1; round < N; round *= 2) {
        Ints old[N];
        for (int i = 0; i < N; ++i) old[i] = v[i];
        for (int i = 0; i < N; ++i)
            v[i] = pick(old[2 * i % N], old[2 * i % N + 1], 2 * LANES + 2 * i / N);
    }
}

INLINE void load_records(const void* records, Ints (&fields)[4]) {
    for (int i = 0; i < 4; ++i) fields[i] = (Ints)_mm512_loadu_si512((const Ints*)records + i);
    unzip(fields);
}

INLINE Ints packed(__mmask16 kept, Ints field) {
    return (Ints)_mm512_maskz_compress_epi32(kept, (__m512i)field);
}

INLINE void store_records(void* records, Ints a, Ints b, Ints c, Ints d) {
    for (int i = 0; i < 4; ++i) {
        const Ints pairs = LANES / 2 + LANES % 2 * 16 + i / 2 * 8;
        const Ints halves = LANES / 2 + LANES % 2 * 16 + i % 2 * 8;
        const Ints four = pick(pick(a, c, pairs), pick(b, d, pairs), halves);
        _mm512_storeu_si512((Ints*)records + i, (__m512i)four);
    }
}

INLINE int append(void* records, __mmask16 kept, Ints a, Ints b, Ints c, Ints d) {
    store_records(records, packed(kept, a), packed(kept, b), packed(kept, c), packed(kept, d));
    return __builtin_popcount(kept);
}

INLINE int append(int32_t* list, __mmask16 kept, Ints values) {
    _mm512_storeu_si512(list, (__m512i)packed(kept, values));
    return __builtin_popcount(kept);
}

INLINE __mmask16 under(Floats costs, float limit) {
    return _mm512_cmp_ps_mask(costs, _mm512_set1_ps(limit), _CMP_LT_OQ);
}

INLINE __mmask16 nonzero(Ints v) { return _mm512_test_epi32_mask((__m512i)v, (__m512i)v); }

INLINE Floats with_arc(const Pass& p, Floats cost, const Ints* cell) {
    return cost + (Floats)cell[2] + (Floats)_mm512_i32gather_ps((__m512i)cell[1], p.unit_costs, 4);
}

// Tries the arc in `cell`, and keeps the tokens whose next arc could pass.
INLINE Floats step(Pass& p, Ints arc, Floats cost, Ints head, const Ints* cell) {
    const Floats total = with_arc(p, cost, cell);
    const __mmask16 passes = under(total, p.cutoff);
    const __mmask16 more = under(cost + (Floats)cell[3], p.hopeless);
    p.n_steps += append(p.steps + p.n_steps, passes, head, arc, (Ints)total, cell[0]);
    p.n_branching += append(p.branching + p.n_branching, more, arc + 1, (Ints)cost, head, Ints{});
    return total;
}

WIDE ptrdiff_t expand_wide(Pass* pass, const Token* active, ptrdiff_t count) {
    Pass p = *pass;
    __m512 best = _mm512_set1_ps(p.best);
    for (const Token* group = active; group + 16 <= active + count; group += 16) {
        Ints token[4], cells[8];
        for (int i = 0; i < 16; ++i) __builtin_prefetch(p.cells + group[32 + i].state + 1);
        for (int i = 0; i < 8; ++i) {
            const __m256d first = _mm256_loadu_pd((double*)(p.cells + group[2 * i].state));
            const __m256d second = _mm256_loadu_pd((double*)(p.cells + group[2 * i + 1].state));
            cells[i] = (Ints)_mm512_insertf64x4(_mm512_castpd256_pd512(first), second, 1);
        }
        unzip(cells);
        load_records(group, token);
        const Floats cost = (Floats)token[1] < p.entry ? (Floats)token[1] : Floats{} + HUGE_VALF;
        const Floats total = with_arc(p, cost, cells);
        const __mmask16 stays = under(total, p.cutoff);
        const Ints states = packed(stays, token[0]), totals = packed(stays, (Ints)total);
        const Ints places = LANES + (int32_t)p.n_tokens;
        const int n_staying = __builtin_popcount(stays);
        store_records(p.loops + p.n_tokens, packed(stays, token[2]), states, totals, Ints{} - 1);
        store_records(p.tokens + p.n_tokens, states, totals, places + p.first_link, Ints{});
        const __mmask16 filled = (1 << n_staying) - 1;
        _mm512_mask_i32scatter_epi32(p.cells, filled, (__m512i)(2 * states), (__m512i)places, 8);
        p.n_tokens += n_staying;
        p.n_listed += append(p.shortlist + p.n_listed, stays & nonzero(cells[3]), token[0]);
        const Floats stepped = step(p, token[0] + 1, cost, token[2], cells + 4);
        best = _mm512_min_ps(best, _mm512_min_ps(total, stepped));
    }
    p.best = _mm512_reduce_min_ps(best);
    *pass = p;
    return count & ~15;
}

WIDE ptrdiff_t fan_out_wide(Pass* pass, ptrdiff_t count) {
    Pass p = *pass;
    __m512 best = _mm512_set1_ps(p.best);
    for (const Token* group = p.branching; group + 16 <= p.branching + count; group += 16) {
        Ints token[4], cell[4];
        for (int i = 0; i < 16; ++i) __builtin_prefetch(p.cells + group[16 + i].state);
        for (int i = 0; i < 4; ++i) {
            const __m128i* cells = (const __m128i*)p.cells;
            __m512i four = _mm512_castsi128_si512(cells[group[4 * i].state]);
            four = _mm512_inserti32x4(four, cells[group[4 * i + 1].state], 1);
            four = _mm512_inserti32x4(four, cells[group[4 * i + 2].state], 2);
            cell[i] = (Ints)_mm512_inserti32x4(four, cells[group[4 * i + 3].state], 3);
        }
        unzip(cell);
        load_records(group, token);
        best = _mm512_min_ps(best, step(p, token[0], (Floats)token[1], token[2], cell));
    }
    p.best = _mm512_reduce_min_ps(best);
    *pass = p;
    return count & ~15;
}

WIDE ptrdiff_t sift_wide(Pass* pass, const Link* steps, ptrdiff_t count) {
    Pass p = *pass;
    for (const Link* group = steps; group + 16 <= steps + count; group += 16) {
        Ints link[4];
        load_records(group, link);
        const __mmask16 kept = under((Floats)link[2], p.cutoff);
        const __mmask16 unseen = nonzero(packed(kept, link[3] == 0));
        p.n_listed += append(p.shortlist + p.n_listed, unseen, LANES + (int32_t)p.n_steps);
        p.n_steps += append(p.steps + p.n_steps, kept, link[0], link[1], link[2], link[3]);
    }
    *pass = p;
    return count & ~15;
}

#undef LANES
#undef INLINE
#undef WIDE

#else

static ptrdiff_t expand_wide(Pass*, const Token*, ptrdiff_t) { return 0; }
static ptrdiff_t fan_out_wide(Pass*, ptrdiff_t) { return 0; }
static ptrdiff_t sift_wide(Pass*, const Link*, ptrdiff_t) { return 0; }

#endif
