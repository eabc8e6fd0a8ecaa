/* C = alpha * op(A) @ B + beta * C for small row-major matrices, with AVX2.
 *
 * BLAS packs both operands before it multiplies. For a group's matrices, which are
 * in cache already and a few rows deep, that takes as long as the product itself.
 * With AVX-512, OpenBLAS has kernels of its own for that, which take half the time.
 * small_gemm returns 0, having done nothing, where BLAS should be called instead.
 */
#pragma once

#include <stddef.h>

#if defined(__x86_64__) && defined(__linux__) && defined(__GNUC__)

#include <immintrin.h>

#define SMALL_GEMM_TARGET __attribute__((target("avx2,fma")))

/* A tile of C takes 12 of the 16 registers. */
enum { LANES = 4, TILE_ROWS = 4, TILE_VECTORS = 3 };
/* With more entries than this, B is worth packing. */
enum { SMALL_B = 16384 };

typedef struct {
    ptrdiff_t m, k, a_row, a_col, ldb, ldc;
    double alpha, beta;
    const double *A;
} SmallProduct;

/* One strip of `width` columns, held in `vectors` registers a row. The last register
 * overlaps the one before it, and spare rows of the last tile repeat the last row, so
 * nothing outside the matrices is touched. */
SMALL_GEMM_TARGET __attribute__((always_inline)) static inline void
small_strip(SmallProduct p, const int vectors, ptrdiff_t width, const double *B,
            double *C)
{
    ptrdiff_t column[TILE_VECTORS];
    for (int v = 0; v < vectors; v++)
        column[v] = v == vectors - 1 ? width - LANES : v * LANES;

    for (ptrdiff_t i = 0; i < p.m; i += TILE_ROWS) {
        const double *a[TILE_ROWS];
        __m256d sum[TILE_ROWS][TILE_VECTORS], b[TILE_VECTORS];
        for (int r = 0; r < TILE_ROWS; r++) {
            a[r] = p.A + (i + r < p.m ? i + r : p.m - 1) * p.a_row;
            for (int v = 0; v < vectors; v++)
                sum[r][v] = _mm256_setzero_pd();
        }
        for (ptrdiff_t l = 0; l < p.k; l++) {
            for (int v = 0; v < vectors; v++)
                b[v] = _mm256_loadu_pd(B + l * p.ldb + column[v]);
            for (int r = 0; r < TILE_ROWS; r++) {
                __m256d x = _mm256_set1_pd(a[r][l * p.a_col]);
                for (int v = 0; v < vectors; v++)
                    sum[r][v] = _mm256_fmadd_pd(x, b[v], sum[r][v]);
            }
        }
        for (int r = 0; r < TILE_ROWS; r++) {
            if (i + r == p.m)
                break;
            double *c = C + (i + r) * p.ldc;
            for (int v = 0; v < vectors; v++) {
                b[v] = _mm256_mul_pd(_mm256_set1_pd(p.alpha), sum[r][v]);
                if (p.beta != 0)
                    b[v] = _mm256_fmadd_pd(_mm256_set1_pd(p.beta),
                                           _mm256_loadu_pd(c + column[v]), b[v]);
            }
            for (int v = 0; v < vectors; v++)
                _mm256_storeu_pd(c + column[v], b[v]);
        }
    }
}

SMALL_GEMM_TARGET static void
small_strips(SmallProduct p, ptrdiff_t n, const double *B, double *C)
{
    while (n > 0) {
        /* The last strip must fill a register. */
        ptrdiff_t width = n <= 3 * LANES ? n : n <= 4 * LANES ? 2 * LANES : 3 * LANES;
        if (width > 2 * LANES)
            small_strip(p, 3, width, B, C);
        else if (width > LANES)
            small_strip(p, 2, width, B, C);
        else
            small_strip(p, 1, width, B, C);
        B += width, C += width, n -= width;
    }
}

static inline int
small_gemm(int ta, int m, int n, int k, double alpha, const double *A, int lda,
           const double *B, int ldb, double beta, double *C, int ldc)
{
    if (n < LANES || (double)n * k > SMALL_B || !__builtin_cpu_supports("avx2") ||
        !__builtin_cpu_supports("fma") || __builtin_cpu_supports("avx512vl"))
        return 0;
    SmallProduct p = {m, k, ta ? 1 : lda, ta ? lda : 1, ldb, ldc, alpha, beta, A};
    small_strips(p, n, B, C);
    return 1;
}

#else

#define small_gemm(...) 0

#endif
