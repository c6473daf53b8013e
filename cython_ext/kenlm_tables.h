// KenLM's two data structures, read in place. formats/language/kenlm.py finds where their parts lie,
// and checks that they are inside the file.
//
// Both find an n-gram from its last word, going back one word at a time. Every suffix of an n-gram
// is stored too, so the first miss ends the search.
#pragma once

#include <algorithm>
#include <numeric>

#include "ngram_rows.h"

// The n-grams of one order. Offsets are in bytes from the start of the file.
struct KenlmLevel {
    uint64_t offset, n_entries;  // a hash table's entries include its empty buckets
    uint32_t entry_bits;
    // The rest is for tries, above unigrams. An entry is a word, its weights and a pointer.
    uint32_t word_bits, prob_bits, backoff_bits, pointer_bits;
    uint64_t prob_table, backoff_table;  // of quantised values; 0 if the entries hold floats
    uint64_t high_table, n_highs;        // where each value of the pointers' high bits begins
};

struct KenlmFile {
    const uint8_t* data;
    uint32_t n_words;
    int32_t start_word, end_word;  // or -1
    bool is_trie;
    std::vector<KenlmLevel> levels;

    template <typename T>
    T read(uint64_t offset) const {
        T value;
        std::memcpy(&value, data + offset, sizeof(T));
        return value;
    }
};

struct KenlmNgram {
    static constexpr uint32_t SIGN = 0x80000000;

    uint64_t key;  // tells it from the others of its order
    float log_prob, log_backoff;
    // The trie's entries that put one more word before it. A hash table says only if there are any.
    uint64_t first_longer, end_longer;

    bool has_longer() const { return first_longer < end_longer; }
    bool is_history() const { return as_bits(log_backoff) != SIGN; }  // -0.0: nothing continues it
    float cost() const { return cost_of(log_prob); }
    float backoff_cost() const { return cost_of(log_backoff); }

    static float cost_of(float log10) { return std::max(log10, -100.0f) * -M_LN10; }
};

class KenlmTrie {
  public:
    explicit KenlmTrie(const KenlmFile& file) : file(file) {}

    KenlmNgram unigram(uint32_t word) const {
        const uint64_t at = file.levels[0].offset + uint64_t{16} * word;
        return {word, file.read<float>(at), file.read<float>(at + 4), file.read<uint64_t>(at + 8),
                file.read<uint64_t>(at + 24)};
    }

    // Replaces an n-gram of `length` words by the one with `word` before them, if that exists.
    // Word ids are in the order of their hashes, so interpolation finds one in a few reads.
    bool extend(KenlmNgram& ngram, size_t length, uint32_t word) const {
        const KenlmLevel& level = checked_level(ngram, length);
        uint64_t begin = ngram.first_longer, end = ngram.end_longer;
        uint64_t lowest = 0, beyond = file.n_words;
        while (begin < end) {
            const uint64_t guess = begin + (word - lowest) * (end - begin) / (beyond - lowest);
            const uint64_t found = word_at(level, guess);
            if (found == word) {
                ngram = entry(length, guess);
                return true;
            }
            if (found < word) {
                begin = guess + 1;
                lowest = found + 1;
            } else {
                end = guess;
                beyond = found;
            }
        }
        return false;
    }

    // Calls found(row of `shorter`, first word, n-gram) for each n-gram of length + 1 words.
    template <typename Found>
    void list_longer(const std::vector<KenlmNgram>& shorter, size_t length, Found found) {
        uint64_t next = 0;
        for (size_t row = 0; row < shorter.size(); row++) {
            if (!shorter[row].has_longer()) continue;
            const KenlmLevel& level = checked_level(shorter[row], length);
            require_intact(shorter[row].first_longer >= next, "its n-grams are out of order");
            for (next = shorter[row].first_longer; next < shorter[row].end_longer; next++) {
                require_intact(word_at(level, next) < file.n_words, "a word is out of range");
                found(row, word_at(level, next), entry(length, next));
            }
        }
    }

  private:
    const KenlmFile& file;

    const KenlmLevel& checked_level(const KenlmNgram& ngram, size_t length) const {
        require_intact(ngram.end_longer <= file.levels[length].n_entries &&
                           ngram.end_longer - ngram.first_longer <= file.n_words,
                       "a pointer is out of range");
        return file.levels[length];
    }

    uint64_t bits(const KenlmLevel& level, uint64_t first, uint32_t count) const {
        return file.read<uint64_t>(level.offset + first / 8) >> first % 8 & ((uint64_t{1} << count) - 1);
    }

    uint64_t word_at(const KenlmLevel& level, uint64_t index) const {
        return bits(level, index * level.entry_bits, level.word_bits);
    }

    uint64_t pointer(const KenlmLevel& level, uint64_t index) const {
        uint64_t high = 0;
        for (uint64_t size = level.n_highs; size > 1; size -= size / 2)
            if (file.read<uint64_t>(level.high_table + 8 * (high + size / 2)) <= index) high += size / 2;
        const uint64_t first_bit = (index + 1) * level.entry_bits - level.pointer_bits;
        return high << level.pointer_bits | bits(level, first_bit, level.pointer_bits);
    }

    KenlmNgram entry(size_t depth, uint64_t index) const {
        const KenlmLevel& level = file.levels[depth];
        const uint64_t weights = index * level.entry_bits + level.word_bits;
        const bool is_longest = depth + 1 == file.levels.size();
        KenlmNgram ngram = {index, 0, -0.0f, 0, 0};
        if (level.prob_table) {  // the back-off's bin comes first
            const uint64_t prob_bin = bits(level, weights + level.backoff_bits, level.prob_bits);
            const uint64_t backoff_bin = bits(level, weights, level.backoff_bits);
            ngram.log_prob = file.read<float>(level.prob_table + 4 * prob_bin);
            if (!is_longest) ngram.log_backoff = file.read<float>(level.backoff_table + 4 * backoff_bin);
        } else {  // the probability comes first, without its sign
            ngram.log_prob = as_float(bits(level, weights, 31) | KenlmNgram::SIGN);
            if (!is_longest) ngram.log_backoff = as_float(bits(level, weights + 31, 32));
        }
        if (!is_longest) {
            ngram.first_longer = pointer(level, index);
            ngram.end_longer = pointer(level, index + 1);
        }
        return ngram;
    }
};

// Hash tables with linear probing. A bucket has a 64-bit hash of the words, and then the weights.
class KenlmProbing {
  public:
    explicit KenlmProbing(const KenlmFile& file) : file(file) {}

    KenlmNgram unigram(uint32_t word) const {
        return weights_at(bucket_at(file.levels[0], word), word, false);
    }

    bool extend(KenlmNgram& ngram, size_t length, uint32_t word) const {
        return find(length, hash_of_suffix(ngram.key) ^ hash_of_word(word), ngram);
    }

    // As the trie's, and to be called for each length in turn. The words are not stored, so it tries
    // each n-gram whose history and suffix are both in `shorter`. Too many throw overflow_error.
    template <typename Found>
    void list_longer(const std::vector<KenlmNgram>& shorter, size_t length, Found found) {
        if (length == 1)
            for (uint32_t word = 0; word < shorter.size(); word++) parts.push_back({0, 0, word});
        const Histories histories = histories_by_suffix(shorter);
        for (size_t row = 0; row < shorter.size(); row++) {
            const size_t group = parts[row].history;
            if (shorter[row].has_longer()) n_tries += histories.starts[group + 1] - histories.starts[group];
        }
        if (n_tries > MOST_TRIES) throw std::overflow_error("too many n-grams to try");
        const Filter filter = filter_of(file.levels[length]);
        std::vector<Parts> longer_parts;
        for (size_t row = 0; row < shorter.size(); row++) {
            if (!shorter[row].has_longer()) continue;
            const uint64_t suffix_hash = hash_of_suffix(shorter[row].key);
            const size_t group = parts[row].history;
            for (size_t i = histories.starts[group], end = histories.starts[group + 1]; i < end; i++) {
                KenlmNgram ngram;
                const uint64_t key = suffix_hash ^ histories.word_hashes[i];
                if (!filter.may_hold(key) || !find(length, key, ngram)) continue;
                require_intact(longer_parts.size() < file.levels[length].n_entries, "its hashes clash");
                longer_parts.push_back({histories.rows[i], row, parts[histories.rows[i]].first_word});
                found(row, longer_parts.back().first_word, ngram);
            }
        }
        require_intact(longer_parts.size() >= filter.n_keys, "an n-gram lacks its history");
        parts.swap(longer_parts);
        n_groups = shorter.size();
    }

  private:
    static constexpr uint64_t MOST_TRIES = 10'000'000'000;  // a few minutes

    struct Parts {
        size_t history, suffix;  // rows of the order below
        uint32_t first_word;
    };

    struct Histories {
        std::vector<size_t> starts, rows;
        std::vector<uint64_t> word_hashes;  // of their first words
    };

    // A bit for each value of a key's top bits. It spares most tries a read of the table.
    struct Filter {
        std::vector<uint64_t> bits;
        int shift = 58;
        size_t n_keys = 0;

        bool may_hold(uint64_t key) const { return bits[key >> shift >> 6] >> (key >> shift & 63) & 1; }
    };

    const KenlmFile& file;
    std::vector<Parts> parts;  // of the order that was listed last
    size_t n_groups = 1;
    uint64_t n_tries = 0;

    static uint64_t hash_of_suffix(uint64_t key) { return key * 8978948897894561157u; }
    static uint64_t hash_of_word(uint64_t word) { return (word + 1) * 17894857484156487943u; }

    static uint64_t bucket_at(const KenlmLevel& level, uint64_t index) {
        return level.offset + index * (level.entry_bits / 8);
    }

    // The probability's sign bit is cleared if a longer n-gram ends with this one.
    KenlmNgram weights_at(uint64_t offset, uint64_t key, bool is_longest) const {
        const uint32_t prob = file.read<uint32_t>(offset);
        return {key, as_float(prob | KenlmNgram::SIGN), is_longest ? -0.0f : file.read<float>(offset + 4),
                0, !is_longest && !(prob & KenlmNgram::SIGN)};
    }

    bool find(size_t depth, uint64_t key, KenlmNgram& ngram) const {
        const KenlmLevel& level = file.levels[depth];
        const uint64_t first = key % level.n_entries;
        for (uint64_t index = first;;) {
            const uint64_t stored = file.read<uint64_t>(bucket_at(level, index));
            if (!stored) return false;
            if (stored == key) {
                ngram = weights_at(bucket_at(level, index) + 8, key, depth + 1 == file.levels.size());
                return true;
            }
            if (++index == level.n_entries) index = 0;
            require_intact(index != first, "a hash table has no empty bucket");
        }
    }

    Filter filter_of(const KenlmLevel& level) const {
        Filter filter;
        while (uint64_t{1} << (64 - filter.shift) < 16 * level.n_entries) filter.shift--;
        filter.bits.resize(uint64_t{1} << (58 - filter.shift));
        for (uint64_t index = 0; index < level.n_entries; index++)
            if (const uint64_t key = file.read<uint64_t>(bucket_at(level, index))) {
                filter.bits[key >> filter.shift >> 6] |= uint64_t{1} << (key >> filter.shift & 63);
                filter.n_keys++;
            }
        return filter;
    }

    Histories histories_by_suffix(const std::vector<KenlmNgram>& ngrams) const {
        Histories found;
        found.starts.resize(n_groups + 1);
        for (size_t row = 0; row < ngrams.size(); row++)
            found.starts[parts[row].suffix + 1] += ngrams[row].is_history();
        std::partial_sum(found.starts.begin(), found.starts.end(), found.starts.begin());
        for (size_t row = 0; row < ngrams.size(); row++)  // they were listed by suffix
            if (ngrams[row].is_history()) {
                found.rows.push_back(row);
                found.word_hashes.push_back(hash_of_word(parts[row].first_word));
            }
        return found;
    }
};
