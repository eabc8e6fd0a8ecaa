/* NAME(multiply), for the registers that the including file's macros describe.
 *
 * C is cut into tiles of up to TILE_ROWS x TILE_VECTORS registers, which stay there
 * through the whole sum. Each size of tile is compiled apart, so that its loops unroll.
 * Only the FIRST lanes of a row's last register are used.
 */

/* The tile at (i, j) of every product. */
TARGET INLINE void NAME(tile)(const Products *p, const int rows, const int vectors,
                              ptrdiff_t i, ptrdiff_t j, Mask mask)
{
    const ptrdiff_t k = p->k, a_row = p->a_row, a_col = p->a_col, ldb = p->ldb;
    const int last = vectors - 1;
    for (ptrdiff_t item = 0; item < p->count; item++) {
        const double *A = p->A + item * p->a_step + i * a_row;
        const double *B = p->B + item * p->b_step + j;
        double *C = p->C + item * p->c_step + i * p->ldc + j;
        Vector sum[TILE_ROWS][TILE_VECTORS], b[TILE_VECTORS];
        for (int r = 0; r < rows; r++)
            for (int v = 0; v < vectors; v++)
                sum[r][v] = SPLAT(0.0);

        for (ptrdiff_t l = 0; l < k; l++, A += a_col, B += ldb) {
            /* Z passes through as the A of a narrow tile or the B of a flat one. */
            if (vectors == 1)
                READ_AHEAD(A + l * (rows - 1));
            if (vectors > 2 && rows < TILE_ROWS)
                for (int v = 0; v < vectors; v++)
                    READ_AHEAD(B + v * LANES);
            for (int v = 0; v < last; v++)
                b[v] = LOAD(B + v * LANES);
            b[last] = LOAD_SOME(B + last * LANES, mask);
            for (int r = 0; r < rows; r++) {
                const Vector a = SPLAT(A[r * a_row]);
                for (int v = 0; v < vectors; v++)
                    sum[r][v] = MULTIPLY_ADD(a, b[v], sum[r][v]);
            }
        }

        /* All of C is read before any is written: a row's last register overlaps the
         * next row, and a load waits long for a masked store that it overlaps. */
        const ptrdiff_t ldc = p->ldc;
        const Vector alpha = SPLAT(p->alpha), beta = SPLAT(p->beta);
        for (int r = 0; r < rows; r++)
            for (int v = 0; v < vectors; v++)
                sum[r][v] = alpha * sum[r][v];
        if (p->beta != 0)
            for (int r = 0; r < rows; r++)
                for (int v = 0; v < vectors; v++) {
                    const double *c = C + r * ldc + v * LANES;
                    const Vector old = v < last ? LOAD(c) : LOAD_SOME(c, mask);
                    sum[r][v] = MULTIPLY_ADD(beta, old, sum[r][v]);
                }
        for (int r = 0; r < rows; r++, C += ldc) {
            for (int v = 0; v < last; v++)
                STORE(C + v * LANES, sum[r][v]);
            STORE_SOME(C + last * LANES, mask, sum[r][last]);
        }
    }
}

/* The next share of `left`: at most `most`, and the last two about equal. */
#define SHARE(left, most) \
    ((left) >= 2 * (most) ? (most) : (left) > (most) ? ((left) + 1) / 2 : (left))

/* The strip of columns from j on. */
TARGET INLINE void NAME(strip)(const Products *p, const int vectors, ptrdiff_t j,
                               Mask mask)
{
    for (ptrdiff_t i = 0, rows; i < p->m; i += rows) {
        rows = SHARE(p->m - i, TILE_ROWS);
#define CASE(size) \
    case size: NAME(tile)(p, size, vectors, i, j, mask); break;
        switch (rows) {
            CASE(1) CASE(2) CASE(3)
#if TILE_ROWS > 3
            CASE(4)
#endif
#if TILE_ROWS > 4
            CASE(5) CASE(6)
#endif
        }
#undef CASE
    }
}

TARGET static void NAME(multiply)(const Products *p)
{
    for (ptrdiff_t j = 0, vectors; j < p->n; j += vectors * LANES) {
        vectors = SHARE((p->n - j + LANES - 1) / LANES, TILE_VECTORS);
        const ptrdiff_t left = p->n - j - (vectors - 1) * LANES;
        const Mask mask = FIRST(left < LANES ? left : LANES);
#define CASE(size) \
    case size: NAME(strip)(p, size, j, mask); break;
        switch (vectors) {
            CASE(1) CASE(2) CASE(3)
#if TILE_VECTORS > 3
            CASE(4)
#endif
        }
#undef CASE
    }
}

#undef SHARE
#undef NAME
#undef TARGET
#undef LANES
#undef TILE_ROWS
#undef TILE_VECTORS
#undef Vector
#undef Mask
#undef FIRST
#undef SPLAT
#undef MULTIPLY_ADD
#undef LOAD
#undef STORE
#undef LOAD_SOME
#undef STORE_SOME
