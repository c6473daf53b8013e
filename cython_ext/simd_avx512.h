// The operations of simd.h with AVX-512.

#define TARGET AVX512_TARGET
namespace simd::avx512 {

constexpr int LANES = 16, REGISTERS = 32;
typedef int32_t Ints __attribute__((vector_size(64)));
typedef float Floats __attribute__((vector_size(64)));

INLINE Floats plus_product(Floats sum, Floats a, Floats b) { return sum + a * b; }
INLINE Ints lane_numbers() { return Ints{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}; }

INLINE Mask under(Floats values, float limit) {
    return _mm512_cmp_ps_mask(values, _mm512_set1_ps(limit), _CMP_LT_OQ);
}

INLINE Mask nonzero(Ints v) { return _mm512_test_epi32_mask((__m512i)v, (__m512i)v); }
INLINE Floats lesser(Floats a, Floats b) { return _mm512_min_ps(a, b); }
INLINE float least(Floats values) { return _mm512_reduce_min_ps(values); }

INLINE Ints packed(Mask kept, Ints v) { return (Ints)_mm512_maskz_compress_epi32(kept, (__m512i)v); }

INLINE Floats gather(const float* values, Ints places) {
    return _mm512_i32gather_ps((__m512i)places, values, 4);
}

INLINE Ints pick(Ints a, Ints b, Ints places) {
    return (Ints)_mm512_permutex2var_epi32((__m512i)a, (__m512i)places, (__m512i)b);
}

// From sixteen runs of N fields to a vector for each field.
template <int N>
INLINE void unzip(Ints (&v)[N]) {
    for (int round = 1; round < N; round *= 2) {
        Ints old[N];
        for (int i = 0; i < N; ++i) old[i] = v[i];
        for (int i = 0; i < N; ++i)
            v[i] = pick(old[2 * i % N], old[2 * i % N + 1], 2 * lane_numbers() + 2 * i / N);
    }
}

INLINE void load_records(const void* records, Ints (&fields)[4]) {
    for (int i = 0; i < 4; ++i) fields[i] = (Ints)_mm512_loadu_si512((const char*)records + 64 * i);
    unzip(fields);
}

INLINE void store_records(void* records, Ints a, Ints b, Ints c, Ints d) {
    const Ints alternating = lane_numbers() / 2 + lane_numbers() % 2 * 16;
    for (int i = 0; i < 4; ++i) {
        const Ints pairs = alternating + i / 2 * 8, halves = alternating + i % 2 * 8;
        const Ints four = pick(pick(a, c, pairs), pick(b, d, pairs), halves);
        _mm512_storeu_si512((char*)records + 64 * i, (__m512i)four);
    }
}

INLINE void gather_records(const void* table, const int32_t* keys, Ints (&fields)[4]) {
    const __m128i* records = (const __m128i*)table;
    for (int i = 0; i < 4; ++i, keys += 16) {
        __m512i four = _mm512_castsi128_si512(records[keys[0]]);
        four = _mm512_inserti32x4(four, records[keys[4]], 1);
        four = _mm512_inserti32x4(four, records[keys[8]], 2);
        fields[i] = (Ints)_mm512_inserti32x4(four, records[keys[12]], 3);
    }
    unzip(fields);
}

INLINE void gather_records(const void* table, const int32_t* keys, Ints (&fields)[8]) {
    const __m128i* records = (const __m128i*)table;
    for (int i = 0; i < 8; ++i, keys += 8) {
        const __m256d first = _mm256_loadu_pd((const double*)(records + keys[0]));
        const __m256d second = _mm256_loadu_pd((const double*)(records + keys[4]));
        fields[i] = (Ints)_mm512_insertf64x4(_mm512_castpd256_pd512(first), second, 1);
    }
    unzip(fields);
}

}  // namespace simd::avx512
#undef TARGET
