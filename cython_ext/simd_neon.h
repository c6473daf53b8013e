// The operations of simd.h with NEON, which every 64-bit ARM processor has.

#include <arm_neon.h>

#define TARGET
namespace simd::neon {

constexpr int LANES = 4, REGISTERS = 32;
typedef int32_t Ints __attribute__((vector_size(16)));
typedef float Floats __attribute__((vector_size(16)));

INLINE Floats plus_product(Floats sum, Floats a, Floats b) { return sum + a * b; }
INLINE Ints lane_numbers() { return Ints{0, 1, 2, 3}; }

INLINE Mask mask_of(Ints truths) { return vaddvq_s32((int32x4_t)(truths & Ints{1, 2, 4, 8})); }
INLINE Mask under(Floats values, float limit) { return mask_of(values < limit); }
INLINE Mask nonzero(Ints v) { return mask_of(v != 0); }
INLINE Floats lesser(Floats a, Floats b) { return vminnmq_f32(a, b); }
INLINE float least(Floats values) { return vminnmvq_f32(values); }

// By mask: the bytes of its lanes.
struct Packings {
    uint8_t bytes[16][16] = {};
    constexpr Packings() {
        for (int mask = 0; mask < 16; ++mask)
            for (int byte = 0, count = 0; byte < 16; ++byte)
                if (mask >> byte / 4 & 1) bytes[mask][count++] = byte;
    }
};
static constexpr Packings PACKINGS;

INLINE Ints packed(Mask kept, Ints v) {
    return (Ints)vqtbl1q_u8((uint8x16_t)v, vld1q_u8(PACKINGS.bytes[kept]));
}

INLINE Floats gather(const float* values, Ints places) {
    return Floats{values[places[0]], values[places[1]], values[places[2]], values[places[3]]};
}

INLINE void load_records(const void* records, Ints (&fields)[4]) {
    const int32x4x4_t all = vld4q_s32((const int32_t*)records);
    for (int i = 0; i < 4; ++i) fields[i] = (Ints)all.val[i];
}

INLINE void store_records(void* records, Ints a, Ints b, Ints c, Ints d) {
    const int32x4x4_t all = {{(int32x4_t)a, (int32x4_t)b, (int32x4_t)c, (int32x4_t)d}};
    vst4q_s32((int32_t*)records, all);
}

template <int N>
INLINE void gather_records(const void* table, const int32_t* keys, Ints (&fields)[N]) {
    for (int first = 0; first < N; first += 4) {
        int32x4_t v[4];
        for (int i = 0; i < 4; ++i)
            v[i] = vld1q_s32((const int32_t*)table + 4 * int64_t(keys[4 * i]) + first);
        const int32x4x2_t even = vzipq_s32(v[0], v[2]), odd = vzipq_s32(v[1], v[3]);
        for (int i = 0; i < 2; ++i) {
            fields[first + 2 * i] = (Ints)vzip1q_s32(even.val[i], odd.val[i]);
            fields[first + 2 * i + 1] = (Ints)vzip2q_s32(even.val[i], odd.val[i]);
        }
    }
}

}  // namespace simd::neon
#undef TARGET
