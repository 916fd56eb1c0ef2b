/* Matrix products for the shapes of this library: small, or thin and bound by memory. Tiles of
 * the result live in registers; `rows` and `width` are constants wherever a tile is inlined. */
#ifndef MO_PRODUCTS_H
#define MO_PRODUCTS_H

#include "kernels/kernels.h"
#include "kernels/simd.h"

enum { TILE_ROWS = 6, TILE_WIDTH = REGISTERS / 8, ROW_WIDTH = 8 };

INLINE void product_tile(const mo_product *p, mo_int i, mo_int j, const int rows, const int width,
                         mo_int tail)
{
    const mo_int a_row = p->a_row, a_column = p->a_column, b_row = p->b_row, c_row = p->c_row;
    const double *a = p->a + i * a_row, *b = p->b + j;
    double *c = p->c + i * c_row + j;
    vec sum[TILE_ROWS][ROW_WIDTH], row[ROW_WIDTH];
    UNROLLED (r, rows) {
        UNROLLED (v, width)
            sum[r][v] = vzero();
    }
    for (mo_int l = p->k; l > 0; l--, a += a_column, b += b_row) {
        UNROLLED (v, width)
            row[v] = vget(b + v * LANES, v == width - 1 ? tail : 0);
        if (rows < 4 && width >= TILE_WIDTH) { /* a thin product is bound by memory */
            UNROLLED (v, width)
                prefetch(b + v * LANES, 8 * (size_t)b_row * sizeof *b);
        }
        UNROLLED (r, rows) {
            vec factor = vset(a[r * a_row]);
            UNROLLED (v, width)
                sum[r][v] = vfma(factor, row[v], sum[r][v]);
        }
    }
    if (p->keep) {
        UNROLLED (r, rows) {
            vec keep = vset(p->keep[(i + r) * p->keep_step]);
            UNROLLED (v, width) {
                vec old = vget(c + r * c_row + v * LANES, v == width - 1 ? tail : 0);
                sum[r][v] = vfma(keep, old, sum[r][v]);
            }
        }
    }
    UNROLLED (r, rows) {
        UNROLLED (v, width)
            vput(c + r * c_row + v * LANES, sum[r][v], v == width - 1 ? tail : 0);
    }
}

/* All rows of a strip of columns, whose part of B then stays in the first cache. */
INLINE void product_strip(const mo_product *p, mo_int j, const int width, mo_int tail)
{
    for (mo_int i = 0, rows; i < p->m; i += rows) {
        const mo_int left = p->m - i;
        rows = left == 7 || left == 8 ? 4 : mo_min(left, TILE_ROWS); /* a short tile is slow */
        UNROLLED (fewer, TILE_ROWS) {
            if (rows == TILE_ROWS - fewer)
                product_tile(p, i, j, TILE_ROWS - fewer, width, tail);
        }
    }
}

static void product(const mo_product *p)
{
    const mo_int n = p->n;
    mo_int j = 0;
    for (; p->m == 1 && j + ROW_WIDTH * LANES <= n; j += ROW_WIDTH * LANES)
        product_tile(p, 0, j, 1, ROW_WIDTH, 0);
    for (; p->m == 2 && j + ROW_WIDTH / 2 * LANES <= n; j += ROW_WIDTH / 2 * LANES)
        product_tile(p, 0, j, 2, ROW_WIDTH / 2, 0);
    for (; j + TILE_WIDTH * LANES <= n; j += TILE_WIDTH * LANES)
        product_strip(p, j, TILE_WIDTH, 0);
    for (; n - j > LANES; j += 2 * LANES)
        product_strip(p, j, 2, mo_min(n - j - LANES, LANES));
    if (j < n)
        product_strip(p, j, 1, n - j);
}

enum { DOT_ROWS = REGISTERS / 8, DOT_COLUMNS = 4 };

/* A tile that overhangs B repeats its last row, and stores only the columns that exist. */
INLINE void dots_tile(const mo_dots *p, mo_int i, mo_int j, const int rows, const bool far)
{
    const mo_int k = p->k, a_row = p->a_row, columns = mo_min(DOT_COLUMNS, p->n - j);
    vec sum[DOT_ROWS][DOT_COLUMNS], left[DOT_ROWS];
    mo_int offset[DOT_COLUMNS];
    UNROLLED (v, DOT_COLUMNS) {
        offset[v] = mo_min(v, columns - 1) * p->b_row;
        UNROLLED (r, rows)
            sum[r][v] = vzero();
    }
    for (mo_int part = 0; part < p->parts; part++) {
        const double *a = p->a + i * a_row + part * p->a_part;
        const double *b = p->b + j * p->b_row + part * p->b_part;
        EACH_VECTOR(k, {
            UNROLLED (r, rows)
                left[r] = vget(a + r * a_row + at, tail);
            UNROLLED (v, DOT_COLUMNS) {
                vec right = vget(b + offset[v] + at, tail);
                if (rows > 1)
                    HOLD(right);
                if (far)
                    prefetch(b + offset[v] + at, DOT_COLUMNS * (size_t)p->b_row * sizeof *b);
                UNROLLED (r, rows)
                    sum[r][v] = vfma(left[r], right, sum[r][v]);
            }
        });
    }
    UNROLLED (r, rows) {
        double *c = p->c + (i + r) * p->c_row + j, spill[DOT_COLUMNS];
        vsum4(sum[r][0], sum[r][1], sum[r][2], sum[r][3], columns == DOT_COLUMNS ? c : spill);
        UNROLLED (v, DOT_COLUMNS - 1) {
            if (columns < DOT_COLUMNS && v < columns)
                c[v] = spill[v];
        }
    }
}

INLINE void dots_with(const mo_dots *p, const bool far)
{
    for (mo_int j = 0; j < p->n; j += DOT_COLUMNS) {
        mo_int i = 0;
        for (; i + DOT_ROWS <= p->m; i += DOT_ROWS)
            dots_tile(p, i, j, DOT_ROWS, false);
        UNROLLED (fewer, DOT_ROWS - 1) {
            if (p->m - i == fewer + 1)
                dots_tile(p, i, j, fewer + 1, far);
        }
    }
}

/* A matrix times one vector, on which a small step spends more in preparing than in multiplying. */
INLINE void dots_of_one(const mo_dots *p)
{
    const mo_dots q = {1, p->n, p->k, p->a, 0, p->b, p->b_row, p->c, 0, 1, 0, 0};
    for (mo_int j = 0; j < q.n; j += DOT_COLUMNS)
        dots_tile(&q, 0, j, 1, false);
}

static void dots(const mo_dots *p)
{
    if (p->k >= 64)
        dots_with(p, true);
    else if (p->m == 1 && p->parts == 1)
        dots_of_one(p);
    else
        dots_with(p, false);
}

#endif
