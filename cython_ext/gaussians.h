// Mixture log-likelihoods. gaussians_kernel.h is compiled once for each path of simd.h.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "buffer.h"
#include "simd.h"

namespace gaussians {

struct Mixtures {
    int dims;
    const float* rows;       // a row per Gaussian: the factors of [x, x^2, 1]
    const int32_t* offsets;  // mixture s owns rows offsets[s] to offsets[s + 1], at least one
};

struct Request {
    const int32_t* mixtures;  // those to score
    const int32_t* columns;   // where each one's score goes in a frame's row
    int count;
    int first_frame;  // of the window. Earlier frames may be scored too
    float* scores;    // a row for each frame of the window
    size_t width;
};

constexpr int VECTORS = 3;  // a window is up to this many vectors of frames
constexpr int BATCH = 48;   // Gaussians scored between log-sum-exps: few enough to stay in L1

// Consecutive frames that are scored together, so that a Gaussian is read once for them all.
struct Window {
    Mixtures model;
    int n_frames;
    int stride;           // the most frames that it can hold
    Buffer<float> terms;  // x and x^2, with a row of `stride` frames for each term
    // By frame: the highest score so far, or NaN if any was.
    Buffer<float> peaks;
    Buffer<const float*> rows;  // those of a request
    Buffer<float> densities;    // those of a batch
};

#define TARGET
namespace portable {
using namespace simd::portable;
#include "gaussians_kernel.h"
}
#undef TARGET

#define KERNEL "gaussians_kernel.h"
#include "simd_paths.h"

// A score depends only on its mixture, its frame and the path. One thread uses a scorer at a time.
class Scorer {
  public:
    void set_up(int path, const Mixtures& model) {
        const int strides[] = BY_PATH(WINDOW_FRAMES);
        this->path = path, window.model = model, window.stride = strides[path];
    }

    // Takes the first of these frames as the window, and returns how many those are.
    int load(const float* frames, size_t n_frames) {
        const int dims = window.model.dims, stride = window.stride;
        const int count = window.n_frames = std::min<size_t>(n_frames, stride);
        float* terms = window.terms.reserve(size_t(2 * dims) * stride);
        for (int t = 0; t < stride; ++t) {  // the last frame fills any idle lanes
            const float* frame = frames + size_t(std::min(t, count - 1)) * dims;
            for (int d = 0; d < dims; ++d) {
                terms[d * stride + t] = frame[d];
                terms[(dims + d) * stride + t] = frame[d] * frame[d];
            }
        }
        std::fill_n(window.peaks.reserve(stride), stride, -HUGE_VALF);
        return count;
    }

    void score(const Request& request) {
        void (*const versions[])(Window&, const Request&) = BY_PATH(score);
        versions[path](window, request);
    }

    float peak(int frame) const { return window.peaks.data[frame]; }

  private:
    int path;
    Window window;
};

}  // namespace gaussians
