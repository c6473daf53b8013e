// Compiles the file that KERNEL names once for each vector path, in a namespace named after the
// path. The includer supplies the namespace `portable`, and BY_PATH then lists a function's copies.

#if defined(SIMD_X86)
#define TARGET AVX2_TARGET
namespace avx2 {
using namespace simd::avx2;
#include KERNEL
}
#undef TARGET

#define TARGET AVX512_TARGET
namespace avx512 {
using namespace simd::avx512;
#include KERNEL
}
#undef TARGET

#elif defined(SIMD_NEON)
#define TARGET
namespace neon {
using namespace simd::neon;
#include KERNEL
}
#undef TARGET
#endif

#undef KERNEL
