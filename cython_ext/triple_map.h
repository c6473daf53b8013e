// A hash table from three integers to a nonzero integer, with linear probing. A slot is 16 bytes,
// so a lookup usually costs one cache miss.
#pragma once

#include <cstdint>
#include <cstring>

#include "buffer.h"

class TripleMap {
  public:
    // Returns the place of the key's value, which is 0 if the key is new. The caller then stores a
    // nonzero value there, before the next call moves it.
    int32_t* at(int32_t a, int32_t b, int32_t c) {
        if (2 * count >= size) grow();
        Slot* slot = find(a, b, c);
        if (!slot->value) *slot = {a, b, c, 0}, ++count;
        return &slot->value;
    }

    // Returns 0 for a key that is absent. Threads may call it at once.
    int32_t get(int32_t a, int32_t b, int32_t c) const { return size ? find(a, b, c)->value : 0; }

    // GCC drops calls to a function that only prefetches, unless it is inlined first.
    __attribute__((always_inline)) void prefetch(int32_t a, int32_t b, int32_t c) const {
        __builtin_prefetch(slots.data + home(a, b, c));
    }

    void clear() {
        if (size) std::memset(slots.data, 0, size * sizeof(Slot));
        count = 0;
    }

  private:
    struct Slot { int32_t a, b, c, value; };

    Buffer<Slot> slots;
    size_t size = 0, count = 0;  // the size is 0 or a power of two

    size_t home(uint32_t a, uint32_t b, uint32_t c) const {
        uint64_t hash = (uint64_t(a) << 32 | b) * 0x9E3779B97F4A7C15 + c * 0xC2B2AE3D27D4EB4F;
        hash = (hash ^ hash >> 32) * 0xD6E8FEB86659FD93;
        return hash >> 32 & (size ? size - 1 : 0);
    }

    Slot* find(int32_t a, int32_t b, int32_t c) const {
        for (size_t place = home(a, b, c);; place = (place + 1) & (size - 1)) {
            Slot* slot = slots.data + place;
            if (!slot->value || (slot->a == a && slot->b == b && slot->c == c)) return slot;
        }
    }

    __attribute__((noinline)) void grow() {
        const size_t old_size = size, new_size = size ? 2 * size : 256;
        Buffer<Slot> other;
        std::memset(other.reserve(new_size), 0, new_size * sizeof(Slot));
        slots.swap(other);
        size = new_size;
        for (const Slot* old = other.data; old != other.data + old_size; ++old)
            if (old->value) *find(old->a, old->b, old->c) = *old;
    }
};
