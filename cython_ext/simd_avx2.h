// The operations of simd.h with AVX2.

#define TARGET AVX2_TARGET
namespace simd::avx2 {

constexpr int LANES = 8, REGISTERS = 16;
typedef int32_t Ints __attribute__((vector_size(32)));
typedef float Floats __attribute__((vector_size(32)));

// Left to itself, GCC loads an operand again for each use, and runs short of load ports.
INLINE Floats plus_product(Floats sum, Floats a, Floats b) {
#if defined(__clang__) || defined(SIMD_EMULATED)
    sum += a * b;
#else
    asm("vfmadd231ps %2, %1, %0" : "+x"(sum) : "x"(a), "x"(b));
#endif
    return sum;
}

INLINE Ints lane_numbers() { return Ints{0, 1, 2, 3, 4, 5, 6, 7}; }

INLINE Mask under(Floats values, float limit) {
    return _mm256_movemask_ps(_mm256_cmp_ps(values, _mm256_set1_ps(limit), _CMP_LT_OQ));
}

INLINE Mask nonzero(Ints v) { return _mm256_movemask_ps((__m256)(v == 0)) ^ 255; }
INLINE Floats lesser(Floats a, Floats b) { return _mm256_min_ps(a, b); }

INLINE float least(Floats values) {
    __m128 half = _mm_min_ps(_mm256_castps256_ps128(values), _mm256_extractf128_ps(values, 1));
    half = _mm_min_ps(half, _mm_movehl_ps(half, half));
    return _mm_cvtss_f32(_mm_min_ss(half, _mm_movehdup_ps(half)));
}

// By mask: the numbers of its lanes.
struct Packings {
    alignas(8) uint8_t lanes[256][8] = {};
    constexpr Packings() {
        for (int mask = 0; mask < 256; ++mask)
            for (int lane = 0, count = 0; lane < 8; ++lane)
                if (mask >> lane & 1) lanes[mask][count++] = lane;
    }
};
static constexpr Packings PACKINGS;

INLINE Ints packed(Mask kept, Ints v) {
    const __m128i lanes = _mm_loadl_epi64((const __m128i*)PACKINGS.lanes[kept]);
    return (Ints)_mm256_permutevar8x32_epi32((__m256i)v, _mm256_cvtepu8_epi32(lanes));
}

INLINE Floats gather(const float* values, Ints places) {
    return _mm256_i32gather_ps(values, (__m256i)places, 4);
}

// Of the 4 x 4 matrix in each half of the vectors.
INLINE void transpose(Ints* v) {
    const __m256i low01 = _mm256_unpacklo_epi32((__m256i)v[0], (__m256i)v[1]);
    const __m256i high01 = _mm256_unpackhi_epi32((__m256i)v[0], (__m256i)v[1]);
    const __m256i low23 = _mm256_unpacklo_epi32((__m256i)v[2], (__m256i)v[3]);
    const __m256i high23 = _mm256_unpackhi_epi32((__m256i)v[2], (__m256i)v[3]);
    v[0] = (Ints)_mm256_unpacklo_epi64(low01, low23);
    v[1] = (Ints)_mm256_unpackhi_epi64(low01, low23);
    v[2] = (Ints)_mm256_unpacklo_epi64(high01, high23);
    v[3] = (Ints)_mm256_unpackhi_epi64(high01, high23);
}

INLINE Ints joined(const __m128i* low, const __m128i* high) {
    const __m256i half = _mm256_castsi128_si256(_mm_loadu_si128(low));
    return (Ints)_mm256_inserti128_si256(half, _mm_loadu_si128(high), 1);
}

INLINE void load_records(const void* records, Ints (&fields)[4]) {
    const __m128i* first = (const __m128i*)records;
    for (int i = 0; i < 4; ++i) fields[i] = joined(first + i, first + i + 4);
    transpose(fields);
}

INLINE void store_records(void* records, Ints a, Ints b, Ints c, Ints d) {
    Ints v[4] = {a, b, c, d};
    transpose(v);
    for (int i = 0; i < 2; ++i) {
        const __m256i even = (__m256i)v[2 * i], odd = (__m256i)v[2 * i + 1];
        _mm256_storeu_si256((__m256i*)records + i, _mm256_permute2x128_si256(even, odd, 0x20));
        _mm256_storeu_si256((__m256i*)records + i + 2, _mm256_permute2x128_si256(even, odd, 0x31));
    }
}

template <int N>
INLINE void gather_records(const void* table, const int32_t* keys, Ints (&fields)[N]) {
    for (int next = 0; next < N / 4; ++next) {
        const __m128i* records = (const __m128i*)table + next;
        for (int i = 0; i < 4; ++i)
            fields[4 * next + i] = joined(records + keys[4 * i], records + keys[4 * i + 16]);
        transpose(fields + 4 * next);
    }
}

}  // namespace simd::avx2
#undef TARGET
