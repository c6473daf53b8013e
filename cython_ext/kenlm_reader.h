// An LmReader for KenLM's binary files. They have no state numbers, so it numbers the histories that
// it meets. It pays no back-off in advance: each step costs what KenLM gives for the word.
#pragma once

#include <new>

#include "kenlm_tables.h"
#include "language_model.h"

template <typename Tables>
class KenlmReader final : public LmReader {
  public:
    explicit KenlmReader(const KenlmFile& source)
        : file(source), tables(file), met(file.levels.size()) {
        forget();
    }

    LmStep start() override { return {0, step(0, file.start_word).state}; }

    LmStep step(int32_t state, int32_t word) override {
        const Match match = longest_match(state, word);
        return {match.cost, match.history_length ? number_of(match.history_key, match.history_length) : 0};
    }

    float end_cost(int32_t state) override {
        return file.end_word < 0 ? 0 : longest_match(state, file.end_word).cost;
    }

    void forget() override {
        slots = std::vector<Slot>(256);
        items = {};
        starts = {0, 0};
    }

  private:
    // A history is a run of these, latest word first. The back-off is that of the run so far.
    struct Item {
        uint32_t word;
        float backoff_cost;
    };

    struct Slot {
        uint64_t key;
        uint32_t length;
        int32_t state;  // 0 if the slot is free
    };

    struct Match {
        float cost;
        uint64_t history_key;
        uint32_t history_length;  // of the next history, which is at the start of `met`
    };

    const KenlmFile file;
    const Tables tables;
    std::vector<Item> met, items;
    std::vector<size_t> starts;  // by state, in `items`
    std::vector<Slot> slots;

    Match longest_match(uint32_t state, uint32_t word) {
        require_intact(size_t{state} + 1 < starts.size(), "a state is out of range");
        const Item* history = items.data() + starts[state];
        const size_t n_items = starts[state + 1] - starts[state];
        Match match = {0, 0, 0};
        size_t used = 0;  // words of the history
        if (word < file.n_words) {
            KenlmNgram ngram = tables.unigram(word);
            for (;; used++) {
                met[used] = {used ? history[used - 1].word : word, ngram.backoff_cost()};
                if (ngram.is_history()) match = {0, ngram.key, static_cast<uint32_t>(used + 1)};
                if (used == n_items || !ngram.has_longer()) break;
                if (!tables.extend(ngram, used + 1, history[used].word)) break;
            }
            match.cost = ngram.cost();
        }
        for (; used < n_items; used++) match.cost += history[used].backoff_cost;
        checked_cost(match.cost);
        return match;
    }

    Slot& slot_of(uint64_t key, uint32_t length) {
        uint64_t hash = (key + (uint64_t{length} << 40)) * 0x9E3779B97F4A7C15;
        for (hash ^= hash >> 32;; hash++) {
            Slot& slot = slots[hash & (slots.size() - 1)];
            if (!slot.state || (slot.key == key && slot.length == length)) return slot;
        }
    }

    int32_t number_of(uint64_t key, uint32_t length) {
        Slot& slot = slot_of(key, length);
        if (slot.state) return slot.state;
        if (starts.size() == INT32_MAX) throw std::bad_alloc();
        const int32_t state = starts.size() - 1;
        items.insert(items.end(), met.begin(), met.begin() + length);
        starts.push_back(items.size());
        slot = {key, length, state};
        if (2 * starts.size() > slots.size()) {
            std::vector<Slot> old(2 * slots.size());
            old.swap(slots);
            for (const Slot& moved : old)
                if (moved.state) slot_of(moved.key, moved.length) = moved;
        }
        return state;
    }
};

template <typename Tables>
std::vector<NgramRows> list_tables(const KenlmFile& file) {
    Tables tables(file);
    std::vector<NgramRows> orders(file.levels.size());
    std::vector<KenlmNgram> shorter, longer;
    for (uint32_t word = 0; word < file.n_words; word++) {
        shorter.push_back(tables.unigram(word));
        orders[0].add(nullptr, 0, word, shorter[word].cost(), shorter[word].backoff_cost());
    }
    for (size_t length = 1; length < orders.size(); length++) {
        std::vector<int32_t> words(length + 1);
        tables.list_longer(shorter, length, [&](size_t row, uint32_t first, const KenlmNgram& ngram) {
            words[0] = first;
            std::copy_n(&orders[length - 1].words[row * length], length, &words[1]);
            orders[length].add(words.data(), length, words[length], ngram.cost(), ngram.backoff_cost());
            if (length + 1 < orders.size()) longer.push_back(ngram);
        });
        shorter = std::exchange(longer, {});
    }
    return orders;
}

inline LmReader* new_kenlm_reader(const KenlmFile& file) {
    if (file.is_trie) return new KenlmReader<KenlmTrie>(file);
    return new KenlmReader<KenlmProbing>(file);
}

inline std::vector<NgramRows> list_kenlm(const KenlmFile& file) {
    return file.is_trie ? list_tables<KenlmTrie>(file) : list_tables<KenlmProbing>(file);
}
