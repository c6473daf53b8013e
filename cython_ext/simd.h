// A thin layer of vector operations, with AVX-512, AVX2 and NEON behind it.
//
// Each instruction set is a path with a namespace of its own. A kernel is written once, in the
// vector extensions of GCC and Clang and in these operations, and simd_paths.h compiles it for
// every path. The caller picks one that the processor has, so one binary runs everywhere.
//
// Every path has LANES, REGISTERS, Ints, Floats and plus_product. All but `portable` also have these
// operations. A mask has a bit for each lane, and a record is four 32-bit fields.
//
//   lane_numbers()                  0, 1, 2 and so on
//   under(floats, limit)            the mask of the lanes that are less
//   nonzero(ints)                   the mask of those that are not 0
//   lesser(a, b), least(floats)     the minimum by lanes, and across them
//   packed(mask, ints)              the masked lanes, moved to the front; the rest is unspecified
//   gather(floats, places)          floats[places[i]] in each lane i
//   load_records(records, fields)   from consecutive records to a vector for each field
//   store_records(records, a, ...)  the reverse
//   gather_records(table, keys, fields)
//                                   as load_records, from table[keys[4 * i]]. With eight fields it
//                                   also reads the record after each
#pragma once

#include <cstdint>
#include <cstring>

// The tests define SIMD_EMULATED, to run x86's paths on other instructions.
#if defined(__x86_64__) || defined(SIMD_EMULATED)
#define SIMD_X86
#elif defined(__aarch64__)
#define SIMD_NEON
#endif

#ifdef SIMD_EMULATED
#define SIMD_TARGET(features)
#else
#define SIMD_TARGET(features) __attribute__((target(features)))
#endif
#define AVX2_TARGET SIMD_TARGET("avx2,fma,popcnt")
#define AVX512_TARGET SIMD_TARGET("avx512f,avx2,fma,popcnt")

// TARGET is that of the path that is being compiled.
#define INLINE static inline __attribute__((always_inline)) TARGET

namespace simd {

typedef unsigned Mask;

namespace portable {
constexpr int LANES = 4, REGISTERS = 16;
typedef int32_t Ints __attribute__((vector_size(16)));
typedef float Floats __attribute__((vector_size(16)));
inline Floats plus_product(Floats sum, Floats a, Floats b) { return sum + a * b; }
}

}  // namespace simd

#if defined(SIMD_X86)
#ifndef SIMD_EMULATED
#ifndef __clang__  // GCC 12 warns about its own intrinsics
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#endif
#include "simd_avx2.h"
#include "simd_avx512.h"
#elif defined(SIMD_NEON)
#include "simd_neon.h"
#endif

namespace simd {

// The paths, slowest first. A processor that runs one runs all those before it.
#if defined(SIMD_X86)
constexpr const char* PATH_NAMES[] = {"portable", "avx2", "avx512"};
#define BY_PATH(name) {portable::name, avx2::name, avx512::name}
#elif defined(SIMD_NEON)
constexpr const char* PATH_NAMES[] = {"portable", "neon"};
#define BY_PATH(name) {portable::name, neon::name}
#else
constexpr const char* PATH_NAMES[] = {"portable"};
#define BY_PATH(name) {portable::name}
#endif

// How many of them this processor runs.
inline int n_paths() {
#if defined(SIMD_X86) && !defined(SIMD_EMULATED)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 1;
    if (!__builtin_cpu_supports("avx512f")) return 2;
#endif
    return sizeof(PATH_NAMES) / sizeof(*PATH_NAMES);
}

}  // namespace simd
