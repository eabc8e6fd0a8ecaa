/* Products of small row-major matrices, multiplied where they lie.
 *
 * BLAS packs both operands before it multiplies, and is called once a product. A group's
 * matrices are in cache already and a few rows deep, so that takes longer than the
 * arithmetic.
 */
#pragma once

#include <stddef.h>

/* C = alpha * A @ B + beta * C, `count` times, each matrix moving on by its step.
 * C is m x n, and entry (i, l) of A is at A[i * a_row + l * a_col]. If beta is 0, C is
 * not read. Nothing outside the matrices is touched. */
typedef struct {
    ptrdiff_t m, n, k, count;
    double alpha, beta;
    const double *A, *B;
    double *C;
    ptrdiff_t a_row, a_col, ldb, ldc, a_step, b_step, c_step;
} Products;

/* The doubles in a register that this processor can be asked for: 8, 4 or 1. */
int widest_lanes(void);

/* `lanes` is one of those, up to the widest. */
void small_gemm(const Products *p, int lanes);
