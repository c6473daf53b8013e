// What the readers of every kind of n-gram file share.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <utility>
#include <vector>

[[noreturn]] __attribute__((noinline)) inline void report_damage(const char* complaint) {
    throw std::invalid_argument(complaint);
}

inline void require_intact(bool condition, const char* complaint) {
    if (__builtin_expect(!condition, 0)) report_damage(complaint);
}

// A search cannot order hypotheses whose costs are NaN.
inline float checked_cost(float cost) {
    require_intact(cost > -INFINITY, "a probability is not a number");
    return cost;
}

inline float as_float(uint32_t bits) {
    float value;
    std::memcpy(&value, &bits, 4);
    return value;
}

inline uint32_t as_bits(float value) {
    uint32_t bits;
    std::memcpy(&bits, &value, 4);
    return bits;
}

// The n-grams of one order.
struct NgramRows {
    std::vector<int32_t> words;  // count x order
    std::vector<float> costs, backoff_costs;

    void add(const int32_t* first_words, size_t count, int32_t last_word, float cost, float backoff_cost) {
        require_intact(std::isfinite(cost + backoff_cost), "a probability is not a number");
        words.insert(words.end(), first_words, first_words + count);
        words.push_back(last_word);
        costs.push_back(cost);
        backoff_costs.push_back(backoff_cost);
    }
};
