// Our compiled n-gram model: an array of 32-bit cells, in which a state is the index of its block.
//
// State 0's block is a pair (cost, next state) for each word of the vocabulary. Every other block
// holds all that a step reads, so that most states cost one cache miss:
//
//     back-off state, back-off cost,
//     the number of successors, and their words in ascending order (16 bits each if they fit),
//     for each successor: its cost, and its next state.
//
// Blocks are ordered by the length of their history, so backing off always moves to a lower index.
// The longest histories hold half of the n-grams and are seldom hit. They leave out the next states,
// which are those of the same words after backing off.
//
// A history has a block if it has successors or a back-off cost. One with only the cost is a dead
// end. The file keeps it, so that the n-grams can be listed again, and a reader steps past it.
#pragma once

#include <cmath>
#include <cstring>
#include <stdexcept>
#include <vector>

#include "language_model.h"
#include "ngram_rows.h"

struct NgramStore {
    const uint32_t* cells;
    uint32_t n_cells, n_words;
    std::vector<uint32_t> level_starts;  // the first block with 1, 2, ... words of history; n_cells
    int32_t start_word, end_word;        // -1 if the model has no n-gram that ends in them
    bool has_dead_ends;

    static bool has_short_words(size_t n_words) { return n_words <= UINT16_MAX; }

    // The cells that a block's count and words take up.
    static size_t word_cells(size_t count, size_t word_bytes) {
        return ((count + 1) * word_bytes + 3) / 4;
    }
};

template <typename Word>
class StoreReader final : public LmReader {
  public:
    // Without `pays_ahead`, dead ends are states, and each step costs just its word's probability.
    StoreReader(const NgramStore& store, bool pays_ahead)
        : store(store),
          first_longest(store.level_starts.size() > 1 ? store.level_starts.end()[-2] : store.n_cells),
          skips_dead_ends(pays_ahead && store.has_dead_ends) {}

    LmStep start() override {
        if (store.start_word < 0) return {0, 0};
        return settled({0, plain_step(0, store.start_word).state});
    }

    LmStep step(int32_t state, int32_t word) override {
        const LmStep plain = plain_step(state, word);
        if (!skips_dead_ends) return plain;
        const LmStep next = settled(plain);
        return {word == store.end_word ? plain.cost : next.cost, next.state};  // nothing follows </s>
    }

    float end_cost(int32_t state) override {
        return store.end_word < 0 ? 0 : plain_step(state, store.end_word).cost;
    }

    bool lists_successors() const override { return true; }

    LmSuccessors successors(int32_t state) override {
        const Block block = block_at(state);
        listed_words.assign(block.words, block.words + block.count);
        listed_costs.resize(block.count);
        for (uint32_t i = 0; i < block.count; i++) {
            require_intact(block.words[i] < store.n_words, "a word is out of range");
            listed_costs[i] = skips_dead_ends ? step(state, block.words[i]).cost
                                              : checked_cost(block.cost(i));
        }
        return {listed_words.data(), listed_costs.data(), static_cast<int32_t>(block.count)};
    }

    LmStep back_off(int32_t state) override {
        const Block block = block_at(state);
        return settled({checked_cost(block.backoff_cost), static_cast<int32_t>(block.backoff_state)});
    }

    // The n-grams by order. A history that the source lacked is listed with its backed-off cost.
    std::vector<NgramRows> list() const {
        std::vector<NgramRows> orders(store.level_starts.size());
        std::vector<int32_t> histories, longer_histories;  // rows of words
        std::vector<uint32_t> states = {0}, longer_states;
        for (size_t length = 0; length < orders.size(); length++) {
            for (size_t row = 0; row < states.size(); row++) {
                const int32_t* history = histories.data() + row * length;
                const Block block = length ? block_at(states[row]) : root();
                for (uint32_t i = 0; i < block.count; i++) {
                    const uint32_t word = length ? block.words[i] : i;
                    const uint32_t next = block.stride == 2 ? block.next_state(i) : 0;
                    require_intact(word < store.n_words, "a word is out of range");
                    float backoff_cost = 0;
                    if (next >= store.level_starts[length]) {  // it is this n-gram, not a suffix
                        require_intact(longer_states.empty() || next > longer_states.back(),
                                       "its states are out of order");
                        backoff_cost = block_at(next).backoff_cost;
                        longer_states.push_back(next);
                        longer_histories.insert(longer_histories.end(), history, history + length);
                        longer_histories.push_back(word);
                    }
                    if (block.cost(i) != INFINITY)
                        orders[length].add(history, length, word, block.cost(i), backoff_cost);
                }
            }
            histories = std::exchange(longer_histories, {});
            states = std::exchange(longer_states, {});
        }
        return orders;
    }

  private:
    struct Block {
        uint32_t backoff_state;
        float backoff_cost;
        uint32_t count, stride;
        const Word* words;
        const uint32_t* entries;

        float cost(size_t i) const { return as_float(entries[stride * i]); }
        uint32_t next_state(size_t i) const { return entries[2 * i + 1]; }

        // The word's place, or -1. The search has no branch to mispredict.
        int64_t find(uint32_t word) const {
            if (!count) return -1;
            const Word* low = words;
            for (uint32_t size = count; size > 1;) {
                const uint32_t half = size / 2;
                __builtin_prefetch(low + half / 2);
                __builtin_prefetch(low + half + half / 2);
                low += low[half] <= word ? half : 0;
                size -= half;
            }
            return *low == word ? low - words : -1;
        }
    };

    const NgramStore store;
    const uint32_t first_longest;
    const bool skips_dead_ends;
    std::vector<int32_t> listed_words;
    std::vector<float> listed_costs;

    Block root() const { return {0, 0, store.n_words, 2, nullptr, store.cells}; }

    Block block_at(uint32_t state) const {
        require_intact(uint64_t{state} + 3 <= store.n_cells, "a state is out of range");
        const uint32_t* cells = store.cells + state;
        const Word* counted = reinterpret_cast<const Word*>(cells + 2);
        const uint32_t count = counted[0], stride = state < first_longest ? 2 : 1;
        const uint64_t head = 2 + NgramStore::word_cells(count, sizeof(Word));
        require_intact(cells[0] < state && state + head + uint64_t{stride} * count <= store.n_cells,
                       "a state is out of range");
        return {cells[0], as_float(cells[1]), count, stride, counted + 1, cells + head};
    }

    LmStep checked(float cost, uint32_t state) const {
        require_intact(state < store.n_cells, "a state is out of range");
        return {checked_cost(cost), static_cast<int32_t>(state)};
    }

    LmStep plain_step(uint32_t state, uint32_t word) const {
        float cost = 0;
        bool has_cost = false;  // then only the next state is still to be found
        while (state) {
            const Block block = block_at(state);
            const int64_t place = block.find(word);
            if (!has_cost) cost += place < 0 ? block.backoff_cost : block.cost(place);
            if (place >= 0 && block.stride == 2) return checked(cost, block.next_state(place));
            has_cost |= place >= 0;
            state = block.backoff_state;
        }
        if (word >= store.n_words) return checked(cost, 0);
        return checked(has_cost ? cost : cost + root().cost(word), root().next_state(word));
    }

    LmStep settled(LmStep step) const {
        while (skips_dead_ends && step.state) {
            const Block block = block_at(step.state);
            if (block.count) break;
            step = checked(step.cost + block.backoff_cost, block.backoff_state);
        }
        return step;
    }
};

inline LmReader* new_store_reader(const NgramStore& store, bool pays_ahead) {
    if (NgramStore::has_short_words(store.n_words)) return new StoreReader<uint16_t>(store, pays_ahead);
    return new StoreReader<uint32_t>(store, pays_ahead);
}

inline std::vector<NgramRows> list_store(const NgramStore& store) {
    if (NgramStore::has_short_words(store.n_words)) return StoreReader<uint16_t>(store, false).list();
    return StoreReader<uint32_t>(store, false).list();
}
