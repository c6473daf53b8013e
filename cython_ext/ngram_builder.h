// Lays out n-grams, given in any order, as the cells that ngram_store.h describes.
//
// Each order is radix-sorted and merged with the order below, which gives a trie. Time and memory
// are linear in the number of n-grams, apart from one binary search for each suffix.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <deque>
#include <new>
#include <numeric>

#include "ngram_store.h"

// Rows of `order` words, a cost and a back-off cost. realloc grows a large array without copying it.
class RowTable {
  public:
    const size_t order, width;
    size_t size = 0;

    explicit RowTable(size_t order) : order(order), width(order + 2) {}
    RowTable(const RowTable&) = delete;
    ~RowTable() { std::free(cells); }

    uint32_t* operator[](size_t row) const { return cells + row * width; }

    template <typename Word>
    void add(const Word* words, float cost, float backoff_cost) {
        if (size == capacity) reserve(2 * size + 16);
        uint32_t* row = (*this)[size++];
        std::copy_n(words, order, row);
        row[order] = as_bits(cost);
        row[order + 1] = as_bits(backoff_cost);
    }

    // Of equal n-grams, the one that was added last is kept.
    void sort(size_t n_words) {
        size_t row = 1;
        while (row < size && compare((*this)[row - 1], (*this)[row], order) < 0) row++;
        if (row >= size) return;
        RowTable spare(order);
        spare.reserve(size);
        for (size_t column = order; column--;) sort_by(column, n_words, spare);
        size_t kept = 0;
        for (row = 0; row < size; row++)
            if (row + 1 == size || compare((*this)[row], (*this)[row + 1], order))
                std::memmove((*this)[kept++], (*this)[row], 4 * width);
        size = kept;
    }

    static int compare(const uint32_t* left, const uint32_t* right, size_t length) {
        for (size_t i = 0; i < length; i++)
            if (left[i] != right[i]) return left[i] < right[i] ? -1 : 1;
        return 0;
    }

  private:
    uint32_t* cells = nullptr;
    size_t capacity = 0;

    void reserve(size_t rows) {
        void* grown = std::realloc(cells, 4 * width * rows);
        if (!grown) throw std::bad_alloc();
        cells = static_cast<uint32_t*>(grown);
        capacity = rows;
    }

    void sort_by(size_t column, size_t n_words, RowTable& spare) {
        std::vector<size_t> places(n_words + 1);
        for (size_t row = 0; row < size; row++) places[(*this)[row][column] + 1]++;
        if (std::count(places.begin(), places.end(), size)) return;
        std::partial_sum(places.begin(), places.end(), places.begin());
        for (size_t row = 0; row < size; row++) {
            const uint32_t* from = (*this)[row];
            uint32_t* to = spare[places[from[column]]++];
            for (size_t i = 0; i < width; i++) to[i] = from[i];
        }
        std::swap(cells, spare.cells);
        std::swap(capacity, spare.capacity);
    }
};

class StoreBuilder {
  public:
    std::vector<uint32_t> level_starts;
    std::vector<uint64_t> counts;  // of distinct n-grams by order, with the histories that were added
    bool has_dead_ends = false;

    void add(size_t order, size_t count, const int32_t* words, const double* costs,
             const double* backoff_costs) {
        while (tables.size() < order) tables.emplace_back(tables.size() + 1);
        if ((n_added += count) > MOST_CELLS) throw std::overflow_error("too many n-grams");
        for (size_t i = 0; i < count; i++)
            tables[order - 1].add(words + i * order, costs[i], backoff_costs[i]);
    }

    // Returns the number of cells. Every word that was added must be below `vocabulary_size`.
    size_t plan(size_t vocabulary_size) {
        n_words = vocabulary_size;
        word_bytes = NgramStore::has_short_words(n_words) ? 2 : 4;
        build_trie();
        for (size_t level = 0; level + 1 < levels.size(); level++) link_suffixes(level);
        return place_blocks();
    }

    bool has_ngram_ending_in(uint32_t word) const {
        for (const Level& level : levels)
            for (size_t i = 0; i < level.words.size(); i++)
                if (level.words[i] == word && level.costs[i] < INFINITY) return true;
        return false;
    }

    // `cells` are zeros, as many as `plan` returned.
    void write(uint32_t* cells) const {
        for (size_t word = 0; word < n_words; word++) {
            cells[2 * word] = as_bits(levels[0].costs[word]);
            cells[2 * word + 1] = levels.size() > 1 ? levels[0].states[word] : 0;
        }
        for (size_t level = 0; level + 1 < levels.size(); level++)
            for (size_t i = 0; i < levels[level].words.size(); i++)
                if (has_block(levels[level], i)) write_block(level, i, cells + levels[level].states[i]);
    }

  private:
    static constexpr size_t MOST_CELLS = INT32_MAX;
    static constexpr uint32_t ROOT = UINT32_MAX;

    // The n-grams of one order, sorted. The highest order has only words and costs.
    struct Level {
        size_t first_node;  // nodes number the n-grams of all orders
        std::vector<uint32_t> words;
        std::vector<float> costs, backoff_costs;  // a cost is NaN until an added history gets one
        std::vector<uint32_t> first_children;     // in the next level, and then its size
        std::vector<uint32_t> suffixes;           // the node of the longest proper suffix, or ROOT
        std::vector<uint32_t> states;             // of the longest suffix that has a block
    };

    std::deque<RowTable> tables;
    std::vector<Level> levels;
    size_t n_added = 0, n_words = 0, word_bytes = 0;

    // From the highest order down, as pruning can leave an n-gram without its history.
    void build_trie() {
        levels.resize(tables.size());
        add_missing_unigrams();
        tables.back().sort(n_words);
        for (size_t level = levels.size(); level--; tables.pop_back()) {
            if (level) {
                tables[level - 1].sort(n_words);
                add_missing_histories(tables[level - 1], tables[level]);
                levels[level - 1].first_children = children_of(tables[level - 1], tables[level]);
            }
            keep_last_words(tables[level], levels[level], level + 1 < levels.size());
        }
        size_t n_nodes = 0;
        for (Level& level : levels) {
            level.first_node = n_nodes;
            n_nodes += level.words.size();
            counts.push_back(level.costs.size() - std::count(level.costs.begin(), level.costs.end(), INFINITY));
        }
        if (n_nodes > MOST_CELLS) throw std::overflow_error("too many n-grams");
    }

    void add_missing_unigrams() {
        std::vector<bool> is_given(n_words);
        for (size_t row = 0; row < tables[0].size; row++) is_given[tables[0][row][0]] = true;
        for (uint32_t word = 0; word < n_words; word++)
            if (!is_given[word]) tables[0].add(&word, INFINITY, 0);
    }

    void add_missing_histories(RowTable& shorter, const RowTable& longer) {
        const size_t given = shorter.size, length = shorter.order;
        size_t place = 0;
        for (size_t row = 0; row < longer.size; row++) {
            if (row && !RowTable::compare(longer[row - 1], longer[row], length)) continue;
            while (place < given && RowTable::compare(shorter[place], longer[row], length) < 0) place++;
            if (place == given || RowTable::compare(shorter[place], longer[row], length))
                shorter.add(longer[row], NAN, 0);
        }
        if (shorter.size > given) shorter.sort(n_words);
    }

    static std::vector<uint32_t> children_of(const RowTable& shorter, const RowTable& longer) {
        std::vector<uint32_t> firsts(shorter.size + 1);
        size_t child = 0;
        for (size_t row = 0; row < shorter.size; row++) {
            while (child < longer.size && !RowTable::compare(shorter[row], longer[child], shorter.order))
                child++;
            firsts[row + 1] = child;
        }
        return firsts;
    }

    static void keep_last_words(const RowTable& table, Level& level, bool backs_off) {
        level.words.resize(table.size);
        level.costs.resize(table.size);
        level.backoff_costs.resize(backs_off ? table.size : 0);
        for (size_t row = 0; row < table.size; row++) {
            level.words[row] = table[row][table.order - 1];
            level.costs[row] = as_float(table[row][table.order]);
            if (backs_off) level.backoff_costs[row] = as_float(table[row][table.order + 1]);
        }
    }

    size_t level_of(uint32_t node, size_t at_most) const {
        while (node < levels[at_most].first_node) at_most--;
        return at_most;
    }

    // The node where `word` is found by backing off from a history. It adds the cost of that way.
    uint32_t backed_off(size_t level, size_t history, uint32_t word, double& cost) const {
        while (true) {
            cost += levels[level].backoff_costs[history];
            const uint32_t suffix = levels[level].suffixes[history];
            if (suffix == ROOT) break;
            level = level_of(suffix, level);
            history = suffix - levels[level].first_node;
            const Level& next = levels[level + 1];
            const auto end = next.words.begin() + levels[level].first_children[history + 1];
            const auto found =
                std::lower_bound(next.words.begin() + levels[level].first_children[history], end, word);
            if (found != end && *found == word) {
                cost += next.costs[found - next.words.begin()];
                return next.first_node + (found - next.words.begin());
            }
        }
        cost += levels[0].costs[word];
        return word;
    }

    void link_suffixes(size_t level) {
        Level& own = levels[level];
        own.suffixes.assign(own.words.size(), ROOT);
        if (!level) return;
        const std::vector<uint32_t>& firsts = levels[level - 1].first_children;
        for (size_t history = 0; history + 1 < firsts.size(); history++)
            for (size_t i = firsts[history]; i < firsts[history + 1]; i++) {
                double cost = 0;
                own.suffixes[i] = backed_off(level - 1, history, own.words[i], cost);
                if (std::isnan(own.costs[i])) own.costs[i] = cost;
            }
    }

    static size_t n_children(const Level& level, size_t i) {
        return level.first_children[i + 1] - level.first_children[i];
    }

    static bool has_block(const Level& level, size_t i) {
        return n_children(level, i) || level.backoff_costs[i] != 0;
    }

    size_t stride_at(size_t level) const { return level + 2 < levels.size() ? 2 : 1; }

    uint32_t suffix_state(size_t level, size_t i) const {
        const uint32_t suffix = levels[level].suffixes[i];
        if (suffix == ROOT) return 0;
        const Level& below = levels[level_of(suffix, level)];
        return below.states[suffix - below.first_node];
    }

    size_t place_blocks() {
        size_t n_cells = 2 * n_words;
        for (size_t level = 0; level + 1 < levels.size(); level++) {
            Level& own = levels[level];
            level_starts.push_back(n_cells);
            own.states.resize(own.words.size());
            for (size_t i = 0; i < own.words.size(); i++) {
                if (!has_block(own, i)) {
                    own.states[i] = suffix_state(level, i);
                    continue;
                }
                const size_t count = n_children(own, i);
                has_dead_ends |= count == 0;
                own.states[i] = n_cells;
                n_cells += 2 + NgramStore::word_cells(count, word_bytes) + stride_at(level) * count;
            }
        }
        if (n_cells > MOST_CELLS) throw std::overflow_error("too many n-grams");
        level_starts.push_back(n_cells);
        return n_cells;
    }

    void write_block(size_t level, size_t i, uint32_t* cells) const {
        const Level &own = levels[level], &next = levels[level + 1];
        const uint32_t first = own.first_children[i], count = n_children(own, i);
        cells[0] = suffix_state(level, i);
        cells[1] = as_bits(own.backoff_costs[i]);
        char* counted = reinterpret_cast<char*>(cells + 2);
        uint32_t* entry = cells + 2 + NgramStore::word_cells(count, word_bytes);
        put_word(counted, count);
        for (uint32_t child = first; child < first + count; child++) {
            put_word(counted += word_bytes, next.words[child]);
            *entry++ = as_bits(next.costs[child]);
            if (stride_at(level) == 2) *entry++ = next.states[child];
        }
    }

    void put_word(char* place, uint32_t word) const {
        if (word_bytes == 2) std::memcpy(place, &word, 2);  // little-endian, as all our files are
        else std::memcpy(place, &word, 4);
    }
};
