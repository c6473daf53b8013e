// x86's intrinsics in portable code, from SIMDe, so that AVX-512 is tested on any processor.
#pragma once

#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx2.h>
#include <simde/x86/avx512/cast.h>
#include <simde/x86/avx512/cmp.h>
#include <simde/x86/avx512/compress.h>
#include <simde/x86/avx512/insert.h>
#include <simde/x86/avx512/loadu.h>
#include <simde/x86/avx512/min.h>
#include <simde/x86/avx512/permutex2var.h>
#include <simde/x86/avx512/set1.h>
#include <simde/x86/avx512/storeu.h>
#include <simde/x86/avx512/test.h>

// SIMDe 0.7 lacks these two.
#ifndef _mm512_reduce_min_ps
inline float _mm512_reduce_min_ps(simde__m512 values) {
    float least = values[0];
    for (int i = 1; i < 16; ++i) least = values[i] < least ? values[i] : least;
    return least;
}
#endif

#ifndef _mm512_i32gather_ps
inline simde__m512 _mm512_i32gather_ps(simde__m512i places, const void* base, int scale) {
    int32_t offsets[16];
    simde_memcpy(offsets, &places, sizeof offsets);
    simde__m512 values;
    for (int i = 0; i < 16; ++i) values[i] = *(const float*)((const char*)base + offsets[i] * scale);
    return values;
}
#endif
