// A growable array of plain structs that, unlike std::vector, leaves new room uninitialised, so
// that the search can write past its count and only then decide whether to advance it.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>
#include <utility>

#if defined(__linux__)
#include <sys/mman.h>
#elif defined(_WIN32)
#include <malloc.h>
#endif

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

#ifdef _WIN32
inline void* allocate_aligned(size_t bytes, size_t step) { return _aligned_malloc(bytes, step); }
inline void free_aligned(void* memory) { _aligned_free(memory); }
#else
inline void* allocate_aligned(size_t bytes, size_t step) {
    void* memory;
    return posix_memalign(&memory, step, bytes) ? nullptr : memory;
}
inline void free_aligned(void* memory) { std::free(memory); }
#endif

template <typename T>
struct Buffer {
    T* data = nullptr;
    size_t capacity = 0;
#ifdef __SANITIZE_ADDRESS__
    size_t reserved = 0;
#endif

    Buffer() = default;
    Buffer(const Buffer&) = delete;
    ~Buffer() { free_aligned(data); }

    // Makes room for `count` items, keeping those it holds.
    T* reserve(size_t count) {
        if (count > capacity) grow(count);
#ifdef __SANITIZE_ADDRESS__  // spare room would hide a write past what was asked for
        if (count > reserved) ASAN_UNPOISON_MEMORY_REGION(data + reserved, (count - reserved) * sizeof(T));
        reserved = std::max(reserved, count);
#endif
        return data;
    }

    void swap(Buffer& other) {
        std::swap(data, other.data);
        std::swap(capacity, other.capacity);
#ifdef __SANITIZE_ADDRESS__
        std::swap(reserved, other.reserved);
#endif
    }

  private:
    __attribute__((noinline)) void grow(size_t count) {
        if (count > 0x7fffffff) throw std::bad_alloc();  // indices are 32-bit
        const size_t huge_page = 2 << 20, wanted = count * sizeof(T);
        // Room that is never written costs nothing, and a large buffer is slow to move.
        const size_t bytes = std::max(2 * wanted, wanted > huge_page / 4 ? 32 * huge_page : 0);
        void* grown = allocate_aligned(bytes, bytes > huge_page ? huge_page : 64);
        if (!grown) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        if (bytes > huge_page) madvise(grown, bytes, MADV_HUGEPAGE);  // random reads miss the TLB
#endif
#ifdef __SANITIZE_ADDRESS__
        capacity = reserved;
        ASAN_POISON_MEMORY_REGION(static_cast<T*>(grown) + reserved, bytes - reserved * sizeof(T));
#endif
        if (data) std::memcpy(grown, data, capacity * sizeof(T));
        free_aligned(data);
        data = static_cast<T*>(grown);
        capacity = std::min<size_t>(bytes / sizeof(T), 0x7fffffff);
    }
};
