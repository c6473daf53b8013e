// Holds every vector path that this build can run to the scalar code, on seeded random input.
// test_twins.py builds it for this machine, for ARM, and with x86's instructions emulated.

#ifdef SIMD_EMULATED
#include "emulated_x86.h"
#endif

#include <cstdio>
#include <cstdlib>
#include <random>
#include <vector>

#include "gaussians.h"
#include "passes.h"

namespace {

constexpr int MARGIN = 96, N_CELLS = 400, N_UNITS = 30, N_ROUNDS = 300;

std::mt19937 engine(1);
int under(int limit) { return engine() % limit; }
float between(float low, float high) { return low + (high - low) * under(1 << 16) / (1 << 16); }
float some_cost() { return under(10) ? under(12) / 2.0f : HUGE_VALF; }  // with ties at the cutoffs

void require(bool condition, int path, const char* what) {
    if (condition) return;
    std::printf("%s: %s is wrong\n", simd::PATH_NAMES[path], what);
    std::exit(1);
}

template <typename T>
bool same(const std::vector<T>& a, const std::vector<T>& b, ptrdiff_t count) {
    return !std::memcmp(a.data(), b.data(), count * sizeof(T));
}

// All that a pass reads and writes. The lists that it adds to already have a few items.
struct Frame {
    std::vector<Cell> cells;
    std::vector<float> unit_costs;
    std::vector<Token> active, tokens, branching;
    std::vector<Link> tried, loops, steps;
    std::vector<int32_t> shortlist;
    Pass pass = {};

    explicit Frame(int count) {
        for (int i = 0; i < N_CELLS; ++i) {
            cells.push_back({under(3), under(N_UNITS), some_cost(), {some_cost()}});
            if (i % 2 == 0) cells.back().next.epsilons = under(3);
        }
        for (int i = 0; i < N_UNITS; ++i) unit_costs.push_back(some_cost());
        for (int i = 0, state = 0; i < count; ++i, state += 2 * (1 + under(2))) {
            active.push_back({state, some_cost(), under(1000), 0});
            tried.push_back({under(1000), under(N_CELLS), some_cost(), under(3) - 1});
        }
        std::shuffle(active.begin(), active.end(), engine);
        for (auto* list : {&active, &tokens, &branching}) list->resize(count + MARGIN);
        for (auto* list : {&tried, &loops, &steps}) list->resize(count + MARGIN);
        shortlist.resize(count + MARGIN);
        pass.entry = under(8), pass.cutoff = under(16), pass.hopeless = under(12);
        pass.best = some_cost(), pass.first_link = under(1000);
        pass.n_tokens = under(3), pass.n_steps = under(3), pass.n_listed = under(3);
    }

    Pass* ready() {
        pass.cells = cells.data(), pass.unit_costs = unit_costs.data();
        pass.loops = loops.data(), pass.steps = steps.data(), pass.shortlist = shortlist.data();
        pass.tokens = tokens.data(), pass.branching = branching.data();
        return &pass;
    }

    bool has_results_of(const Frame& other) const {
        const Pass &a = pass, &b = other.pass;
        return a.best == b.best && a.n_tokens == b.n_tokens && a.n_steps == b.n_steps &&
               a.n_branching == b.n_branching && a.n_listed == b.n_listed &&
               same(tokens, other.tokens, a.n_tokens) && same(loops, other.loops, a.n_tokens) &&
               same(steps, other.steps, a.n_steps) && same(shortlist, other.shortlist, a.n_listed) &&
               same(branching, other.branching, a.n_branching) && same(cells, other.cells, N_CELLS);
    }
};

template <typename Run>
void check_pass(int path, const char* name, Run run) {
    for (int round = 0; round < N_ROUNDS; ++round) {
        const int count = round % 100;
        Frame scalar(count), wide = scalar;
        run(0, scalar, count);
        run(path, wide, count);
        require(wide.has_results_of(scalar), path, name);
    }
}

double slow_score(const gaussians::Mixtures& model, int mixture, const float* frame) {
    double total = 0;
    for (int g = model.offsets[mixture]; g < model.offsets[mixture + 1]; ++g) {
        const float* row = model.rows + g * (2 * model.dims + 1);
        double density = row[2 * model.dims];
        for (int d = 0; d < model.dims; ++d)
            density += (row[d] + row[model.dims + d] * double(frame[d])) * frame[d];
        total += std::exp(density);
    }
    return std::log(total);
}

void check_gaussians(int path) {
    const int dims = 5, width = 7;
    const std::vector<int32_t> offsets = {0, 1, 3, 110, 111, 158, 207, 212};
    const std::vector<int32_t> mixtures = {4, 0, 2, 1, 6, 5}, columns = {0, 6, 2, 3, 1, 5};
    std::vector<float> rows(offsets.back() * (2 * dims + 1)), frames(50 * dims);
    for (float& factor : rows) factor = between(-2, 1);
    for (float& feature : frames) feature = between(-2, 2);
    const gaussians::Mixtures model = {dims, rows.data(), offsets.data()};
    gaussians::Scorer scorer;
    scorer.set_up(path, model);
    for (int n_frames = 1; n_frames <= 50; ++n_frames) {
        const int count = scorer.load(frames.data(), n_frames), first = under(count);
        std::vector<float> scores(count * width);
        scorer.score({mixtures.data(), columns.data(), 6, first, scores.data(), width});
        for (int t = first; t < count; ++t) {
            float peak = -HUGE_VALF;
            for (int m = 0; m < 6; ++m) {
                const float score = scores[t * width + columns[m]];
                const double error = score - slow_score(model, mixtures[m], &frames[t * dims]);
                require(std::fabs(error) < 1e-4, path, "a score");
                peak = std::max(peak, score);
            }
            require(scorer.peak(t) == peak, path, "a peak");
        }
    }
}

}  // namespace

int main() {
    for (int path = 0; path < simd::n_paths(); ++path) {
        check_pass(path, "expand", [](int path, Frame& frame, int count) {
            passes::expand(path, frame.ready(), frame.active.data(), count);
        });
        check_pass(path, "fan_out", [](int path, Frame& frame, int count) {
            frame.branching = frame.active;  // in place, as in the search
            for (int i = 0; i < count; ++i) ++frame.branching[i].state;
            passes::fan_out(path, frame.ready(), frame.branching.data(), count);
        });
        check_pass(path, "sift", [](int path, Frame& frame, int count) {
            passes::sift(path, frame.ready(), frame.tried.data(), count);
        });
        check_gaussians(path);
        std::printf("%s\n", simd::PATH_NAMES[path]);
    }
}
