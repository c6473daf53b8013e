// The inner loops of mixture_sums.pyx. One body is compiled for the baseline and for AVX2.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <vector>

namespace mixture_sums {

struct Job {
    const float* frames;
    const int32_t* units;
    int64_t n_frames, dims;
    const float* rows;
    const int32_t* offsets;
    const double* rounders;
    double* sums;
};

// A Gaussian whose log density is this far below the best in its mixture gets none of the frame.
constexpr float NEGLIGIBLE = 9;

typedef float Four __attribute__((vector_size(16)));
typedef float Eight __attribute__((vector_size(32)));

// The row's last vector overlaps the one before it, so `tail` has zeros for the overlap.
template <typename Vector>
__attribute__((always_inline)) inline float dot(
    const float* row, const float* terms, const float* tail, int64_t width
) {
    constexpr int LANES = sizeof(Vector) / sizeof(float);
    Vector left, right;
    std::memcpy(&left, row + width - LANES, sizeof left);
    std::memcpy(&right, tail, sizeof right);
    Vector sum = left * right;
    for (int64_t j = 0; j + LANES <= width; j += LANES) {
        std::memcpy(&left, row + j, sizeof left);
        std::memcpy(&right, terms + j, sizeof right);
        sum += left * right;
    }
    Four four = {sum[0], sum[1], sum[2], sum[3]};
    if constexpr (LANES == 8) four += Four{sum[4], sum[5], sum[6], sum[7]};
    return (four[0] + four[2]) + (four[1] + four[3]);
}

template <typename Vector>
__attribute__((always_inline)) inline double add_with(const Job& job) {
    constexpr int LANES = sizeof(Vector) / sizeof(float);
    const int64_t dims = job.dims, width = 2 * dims + 1;
    std::vector<float> terms(width, 1), scores;
    std::vector<double> wide_terms(width);
    std::vector<int32_t> likely;
    double log_likelihood = 0;
    for (int64_t t = 0; t < job.n_frames; t++) {
        if (job.units[t] < 0) continue;
        const int32_t first = job.offsets[job.units[t]];
        const int32_t count = job.offsets[job.units[t] + 1] - first;
        const float* frame = job.frames + t * dims;
        for (int64_t j = 0; j < dims; j++) terms[j] = frame[j];
        for (int64_t j = 0; j < dims; j++) terms[dims + j] = frame[j] * frame[j];
        std::copy(terms.begin(), terms.end(), wide_terms.begin());
        float tail[LANES] = {};
        for (int64_t j = 1; j <= width % LANES; j++) tail[LANES - j] = terms[width - j];

        scores.resize(count);
        likely.resize(count);
        float peak = -INFINITY, total = 0;
        for (int32_t g = 0; g < count; g++) {
            const float* row = job.rows + (first + g) * width;
            float score = 0;
            if (width >= LANES) score = dot<Vector>(row, terms.data(), tail, width);
            else for (int64_t j = 0; j < width; j++) score += row[j] * terms[j];
            scores[g] = score;
            peak = std::max(peak, score);
        }
        int32_t n_likely = 0;
        for (int32_t g = 0; g < count; g++) {
            likely[n_likely] = g;
            n_likely += scores[g] - peak > -NEGLIGIBLE;
        }
        for (int32_t k = 0; k < n_likely; k++) {
            total += scores[likely[k]] = std::exp(scores[likely[k]] - peak);
        }
        log_likelihood += peak + std::log(total);

        const double* __restrict wide = wide_terms.data();
        const double* __restrict rounders = job.rounders;
        for (int32_t k = 0; k < n_likely; k++) {
            const double posterior = scores[likely[k]] / total;
            double* __restrict sums = job.sums + (first + likely[k]) * width;
            for (int64_t j = 0; j < width; j++) {
                sums[j] += (posterior * wide[j] + rounders[j]) - rounders[j];
            }
        }
    }
    return log_likelihood;
}

#if defined(__x86_64__)
__attribute__((target("avx2,fma"))) inline double add_with_avx2(const Job& job) {
    return add_with<Eight>(job);
}
#endif

inline double add(const Job& job, [[maybe_unused]] bool has_avx2) {
#if defined(__x86_64__)
    if (has_avx2) return add_with_avx2(job);
#endif
    return add_with<Four>(job);
}

}  // namespace mixture_sums
