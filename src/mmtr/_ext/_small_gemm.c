/* _tiles.h, compiled for each kind of register, and the choice among them. */
#include "_small_gemm.h"

#include <stdint.h>

#ifdef __GNUC__
#define INLINE __attribute__((always_inline)) static inline
/* Ask the cache for what lies a page further on. That need not exist. */
#define READ_AHEAD(at) __builtin_prefetch((const void *)((uintptr_t)(at) + 4096))
#else
#define INLINE static inline
#define READ_AHEAD(at) ((void)0)
#endif

#define NAME(name) name##_scalar
#define TARGET
#define LANES 1
#define TILE_ROWS 3
#define TILE_VECTORS 3
#define Vector double
#define Mask int
#define FIRST(count) (count)
#define SPLAT(x) (x)
#define MULTIPLY_ADD(a, b, c) ((a) * (b) + (c))
#define LOAD(at) (*(at))
#define STORE(at, x) (*(at) = (x))
#define LOAD_SOME(at, mask) ((void)(mask), *(at))
#define STORE_SOME(at, mask, x) (*(at) = (x))
#include "_tiles.h"

#if defined(__x86_64__) && defined(__linux__) && defined(__GNUC__)
#define HAS_VECTORS

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,fma")))

AVX2 INLINE __m256d load_first(const double *at, int count)
{
    const __m256i lanes = _mm256_setr_epi64x(0, 1, 2, 3);
    return _mm256_maskload_pd(at, _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), lanes));
}

/* AVX2's own masked store is slow on AMD processors. */
AVX2 INLINE void store_first(double *at, int count, __m256d x)
{
    const __m128d low = _mm256_castpd256_pd128(x);
    if (count == 4)
        _mm256_storeu_pd(at, x);
    else if (count == 1)
        _mm_store_sd(at, low);
    else
        _mm_storeu_pd(at, low);
    if (count == 3)
        _mm_store_sd(at + 2, _mm256_extractf128_pd(x, 1));
}

/* A tile takes 12 of the 16 registers. */
#define NAME(name) name##_avx2
#define TARGET AVX2
#define LANES 4
#define TILE_ROWS 4
#define TILE_VECTORS 3
#define Vector __m256d
#define Mask int
#define FIRST(count) (count)
#define SPLAT _mm256_set1_pd
#define MULTIPLY_ADD _mm256_fmadd_pd
#define LOAD _mm256_loadu_pd
#define STORE _mm256_storeu_pd
#define LOAD_SOME load_first
#define STORE_SOME store_first
#include "_tiles.h"

/* A tile takes 24 of the 32. */
#define NAME(name) name##_avx512
#define TARGET __attribute__((target("avx512f")))
#define LANES 8
#define TILE_ROWS 6
#define TILE_VECTORS 4
#define Vector __m512d
#define Mask __mmask8
#define FIRST(count) ((__mmask8)((1u << (count)) - 1))
#define SPLAT _mm512_set1_pd
#define MULTIPLY_ADD _mm512_fmadd_pd
#define LOAD _mm512_loadu_pd
#define STORE _mm512_storeu_pd
#define LOAD_SOME(at, mask) _mm512_maskz_loadu_pd(mask, at)
#define STORE_SOME _mm512_mask_storeu_pd
#include "_tiles.h"

#endif

int widest_lanes(void)
{
#ifdef HAS_VECTORS
    if (__builtin_cpu_supports("avx512f"))
        return 8;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return 4;
#endif
    return 1;
}

void small_gemm(const Products *p, int lanes)
{
#ifdef HAS_VECTORS
    if (lanes == 8)
        multiply_avx512(p);
    else if (lanes == 4)
        multiply_avx2(p);
    else
#endif
        multiply_scalar(p);
}
