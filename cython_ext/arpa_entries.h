// Parses the entries of an ARPA file: lines of a log10 probability, words and an optional back-off.
#pragma once

#include <Python.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

// Numbers words in order of first appearance.
class WordIds {
  public:
    std::vector<std::string> words;

    struct Key {
        std::string_view word;
        uint64_t head, hash;
    };

    // It starts to fetch the word's slot. At least 8 bytes must be readable from the word's first.
    Key key_of(std::string_view word) const {
        uint64_t head;
        std::memcpy(&head, word.data(), 8);
        if (word.size() < 8) head &= (uint64_t{1} << 8 * word.size()) - 1;
        const uint64_t hash = hash_of(head, word);
        __builtin_prefetch(&slots[hash & (slots.size() - 1)]);
        return {word, head, hash};
    }

    int32_t id_of(const Key& key) {
        Slot& slot = slot_of(key);
        if (slot.length) return slot.id;
        if (words.size() == INT32_MAX) throw std::overflow_error("too many words");
        slot = {key.head, static_cast<uint32_t>(key.word.size()), static_cast<int32_t>(words.size())};
        words.emplace_back(key.word);
        if (2 * words.size() > slots.size()) grow();
        return words.size() - 1;
    }

  private:
    struct Slot {
        uint64_t head;    // the first 8 bytes, which settle most comparisons without a cache miss
        uint32_t length;  // 0 if the slot is free
        int32_t id;
    };
    std::vector<Slot> slots = std::vector<Slot>(1024);

    static uint64_t mixed(uint64_t value) {
        value *= 0x9E3779B97F4A7C15;
        return value ^ value >> 32;
    }

    static uint64_t hash_of(uint64_t head, std::string_view word) {
        uint64_t hash = mixed(head);
        for (size_t i = 8; i < word.size(); i++) hash = hash * 131 + word[i];
        return mixed(hash);
    }

    Slot& slot_of(const Key& key) {
        for (uint64_t hash = key.hash;; hash++) {
            Slot& slot = slots[hash & (slots.size() - 1)];
            if (!slot.length) return slot;
            if (slot.head == key.head && slot.length == key.word.size() &&
                (slot.length <= 8 || words[slot.id] == key.word))
                return slot;
        }
    }

    void grow() {
        std::vector<Slot> old(2 * slots.size());
        old.swap(slots);
        for (const Slot& slot : old)
            if (slot.length) slot_of({words[slot.id], slot.head, hash_of(slot.head, words[slot.id])}) = slot;
    }
};

// The caller holds the GIL.
class ArpaEntries {
  public:
    WordIds ids;
    std::vector<int32_t> words;  // these three hold the entries of the last call
    std::vector<double> log_probs, backoffs;

    // Returns the offset of the first line that is neither blank nor an entry, or else `size`.
    // The text ends with a newline, and 8 more bytes can be read after it.
    size_t parse(const char* text, size_t size, size_t order) {
        words.clear();
        log_probs.clear();
        backoffs.clear();
        const char* line = text;
        while (line < text + size) {
            const char* next = split(line, order + 3);
            if (!fields.empty() && !add_entry(order)) break;
            if (waiting.size() >= 64) number_waiting();
            line = next;
        }
        number_waiting();
        return line - text;
    }

  private:
    static constexpr double LOWEST_LOG10 = -99, HIGHEST_LOG10 = 1e30;
    std::vector<std::string_view> fields;
    std::vector<WordIds::Key> waiting;  // words are numbered in batches, so that cache misses overlap

    void number_waiting() {
        for (const WordIds::Key& key : waiting) words.push_back(ids.id_of(key));
        waiting.clear();
    }

    static bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\v' || c == '\f'; }

    // Returns the next line, unless it stops at `most_fields`.
    const char* split(const char* at, size_t most_fields) {
        fields.clear();
        while (fields.size() < most_fields) {
            while (is_blank(*at)) at++;
            if (*at == '\n') break;
            const char* begin = at;
            while (static_cast<unsigned char>(*at) > ' ' || !(is_blank(*at) || *at == '\n')) at++;
            fields.emplace_back(begin, at - begin);
        }
        return at + 1;
    }

    bool add_entry(size_t order) {
        double log_prob, backoff = 0;
        if (fields.size() != order + 1 && fields.size() != order + 2) return false;
        if (!read_log10(fields[0], log_prob)) return false;
        if (fields.size() == order + 2 && !read_log10(fields.back(), backoff)) return false;
        for (size_t i = 1; i <= order; i++) waiting.push_back(ids.key_of(fields[i]));
        log_probs.push_back(log_prob);
        backoffs.push_back(backoff);
        return true;
    }

    static bool read_log10(std::string_view field, double& value) {
        if (!read_short_decimal(field, value)) {
            char* end;
            value = PyOS_string_to_double(field.data(), &end, nullptr);  // strtod obeys the locale
            if (end == field.data()) PyErr_Clear();
            if (end != field.data() + field.size()) return false;
        }
        if (!(value < HIGHEST_LOG10)) return false;
        value = std::max(value, LOWEST_LOG10);
        return true;
    }

    // Up to 15 digits and their power of ten are exact doubles, so one division rounds correctly.
    static bool read_short_decimal(std::string_view field, double& value) {
        static constexpr double POWERS[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                            1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
        const bool is_negative = field[0] == '-';
        uint64_t digits = 0;
        int n_digits = 0, point = -1;
        for (char c : field.substr(is_negative)) {
            if (c >= '0' && c <= '9') {
                digits = 10 * digits + (c - '0');
                n_digits++;
            } else if (c == '.' && point < 0) {
                point = n_digits;
            } else {
                return false;
            }
        }
        if (n_digits == 0 || n_digits > 15) return false;
        value = static_cast<int64_t>(digits) / POWERS[point < 0 ? 0 : n_digits - point];
        if (is_negative) value = -value;
        return true;
    }
};
