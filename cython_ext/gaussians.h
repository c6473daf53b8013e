// Mixture log-likelihoods. gaussians_kernel.h is compiled once for each instruction set, and the
// caller picks one that the processor has.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

namespace gaussians {

struct Job {
    const float* frames;  // n_frames x dims
    int n_frames;
    int dims;
    const float* rows;        // a row per Gaussian: the factors of [x, x^2, 1]
    const int32_t* offsets;   // mixture s owns rows offsets[s] to offsets[s + 1]
    const int32_t* mixtures;  // those to score
    int n_mixtures;
    float* scores;   // n_frames x n_mixtures
    float* scratch;  // scratch_floats(...) of them
};

enum Path { PORTABLE, AVX2, AVX512 };

constexpr int VECTORS = 3;  // a tile is up to this many vectors of frames
constexpr int BATCH = 48;   // Gaussians scored between log-sum-exps: few enough to stay in L1

inline size_t scratch_floats(int dims, int largest_mixture) {
    return size_t(2 * dims + BATCH + largest_mixture + 8) * VECTORS * 16 + 16;
}

// TILE_ROWS x VECTORS sums, with their operands, fill the register file.
#define TARGET
namespace portable {
constexpr int LANES = 4, TILE_ROWS = 3;
#include "gaussians_kernel.h"
}
#undef TARGET

#if defined(__x86_64__)
#define TARGET __attribute__((target("avx2,fma")))
namespace avx2 {
constexpr int LANES = 8, TILE_ROWS = 4;
#include "gaussians_kernel.h"
}
#undef TARGET

#define TARGET __attribute__((target("avx512f,avx2,fma")))
namespace avx512 {
constexpr int LANES = 16, TILE_ROWS = 8;
#include "gaussians_kernel.h"
}
#undef TARGET
#endif

inline bool supported(int path) {
#if defined(__x86_64__)
    const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (path == AVX512) return has_avx2 && __builtin_cpu_supports("avx512f");
    if (path == AVX2) return has_avx2;
#endif
    return path == PORTABLE;
}

inline void score(int path, const Job& job) {
#if defined(__x86_64__)
    if (path == AVX512) return avx512::score(job);
    if (path == AVX2) return avx2::score(job);
#endif
    portable::score(job);
}

}  // namespace gaussians
