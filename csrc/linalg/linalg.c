#include "linalg/linalg.h"

#include <float.h>
#include <math.h>

#include "base/threads.h"

/* Products whose B has more than CACHED numbers are cut into PIECES of columns. Each walks down
 * B a few rows at a time, which the prefetcher can follow. */
enum { CACHED = 32768, PIECES = 2, DOT_PIECES = 16, THIN_DEPTH = 8, DEPTH = 48 };

static mo_int piece_start(mo_int n, mo_int index, mo_int pieces)
{
    return index == pieces ? n : n * index / pieces / 32 * 32;
}

static void product_piece(void *context, mo_int index, int thread)
{
    static const double one = 1;
    const mo_product *whole = context;
    const mo_int start = piece_start(whole->n, index, PIECES);
    const mo_int depth = whole->m < 4 ? THIN_DEPTH : DEPTH;
    mo_product p = *whole;
    (void)thread;
    p.n = piece_start(whole->n, index + 1, PIECES) - start;
    p.c += start;
    for (mo_int l = 0; l < whole->k; l += depth) {
        p.k = mo_min(depth, whole->k - l);
        p.a = whole->a + l * p.a_column;
        p.b = whole->b + l * p.b_row + start;
        mo_cpu->product(&p);
        p.keep = &one;
        p.keep_step = 0;
    }
}

void mo_run_product(const mo_product *p)
{
    if (p->k * p->n <= CACHED)
        mo_cpu->product(p);
    else
        mo_parallel(PIECES, (double)(p->k * p->n), product_piece, (void *)p);
}

static void dots_piece(void *context, mo_int index, int thread)
{
    mo_dots p = *(const mo_dots *)context;
    const mo_int start = piece_start(p.n, index, DOT_PIECES);
    (void)thread;
    p.n = piece_start(p.n, index + 1, DOT_PIECES) - start;
    p.b += start * p.b_row;
    p.c += start;
    mo_cpu->dots(&p);
}

void mo_run_dots(const mo_dots *p)
{
    const mo_int size = p->n * p->k * p->parts;
    if (size <= CACHED)
        mo_cpu->dots(p);
    else
        mo_parallel(DOT_PIECES, (double)size, dots_piece, (void *)p);
}

double mo_norm(mo_int n, const double *x)
{
    double squares = mo_dot(n, x, x);
    if (squares > 1e-280 && squares <= DBL_MAX)
        return sqrt(squares);
    const double size = mo_largest(n, x);
    if (!(size > 0))
        return size;
    squares = 0;
    for (mo_int i = 0; i < n; i++)
        squares += (x[i] / size) * (x[i] / size);
    return size * sqrt(squares);
}

double mo_normalise(mo_int n, const double *x, double length, double *out)
{
    const double norm = mo_norm(n, x);
    if (norm == 0) {
        mo_clear(n, out);
    } else if (isnormal(length / norm)) {
        mo_scale(n, length / norm, x, out);
    } else {
        const double size = mo_largest(n, x);
        for (mo_int i = 0; i < n; i++)
            out[i] = x[i] / size;
        mo_scale(n, length / mo_norm(n, out), out, out);
    }
    return norm;
}

void mo_copy_rows(mo_int m, mo_int n, const double *from, mo_int from_row, double *to,
                  mo_int to_row)
{
    for (mo_int i = 0; i < m; i++)
        mo_copy(n, from + i * from_row, to + i * to_row);
}

bool mo_equal(mo_int m, mo_int n, const double *a, mo_int a_row, const double *b, mo_int b_row)
{
    for (mo_int i = 0; i < m; i++)
        for (mo_int j = 0; j < n; j++)
            if (a[i * a_row + j] != b[i * b_row + j])
                return false;
    return true;
}

void mo_transpose(mo_int m, mo_int n, const double *a, mo_int a_row, double *out, mo_int out_row)
{
    for (mo_int i = 0; i < m; i++)
        for (mo_int j = 0; j < n; j++)
            out[j * out_row + i] = a[i * a_row + j];
}

void mo_power(mo_int n, const double *a, mo_int a_row, mo_int exponent, double *out, mo_int out_row,
              double *work)
{
    int bit = 0;
    while (exponent >> (bit + 1))
        bit++;
    mo_copy_rows(n, n, a, a_row, out, out_row);
    while (bit--) {
        mo_ab(n, n, n, out, out_row, out, out_row, 0, work, n);
        if (exponent >> bit & 1)
            mo_ab(n, n, n, work, n, a, a_row, 0, out, out_row);
        else
            mo_copy_rows(n, n, work, n, out, out_row);
    }
}

/* Gram-Schmidt, repeated for a row that loses more than half its square. If it loses as much
 * again, what is left of it is rounding error (Kahan and Parlett's "twice is enough"). */
void mo_lq(mo_int k, mo_int n, const double *a, double *l, double *q, double *work)
{
    mo_clear(k * k, l);
    for (mo_int i = 0; i < k; i++) {
        double *row = q + i * n, *factors = l + i * k;
        double size = mo_normalise(n, a + i * n, 1, row), left = 1;
        bool settled = i == 0 || size == 0;
        for (int pass = 0; pass < 2 && !settled; pass++) {
            mo_apply(i, n, q, row, work);
            for (mo_int j = 0; j < i; j++) {
                factors[j] += size * work[j];
                work[j] = -work[j];
            }
            mo_apply_t(i, n, q, work, 1, row);
            const double before = left;
            left = mo_dot(n, row, row);
            settled = left > 0.5 * before;
        }
        if (settled && left > DBL_EPSILON * DBL_EPSILON) {
            factors[i] = size * sqrt(left);
            mo_scale(n, 1 / sqrt(left), row, row);
        } else {
            mo_clear(n, row);
        }
    }
}

/* Elimination needs no pivoting on a positive definite matrix. */
bool mo_solve_positive(mo_int n, mo_int m, double *s, double *b, mo_int b_row)
{
    for (mo_int i = 0; i < n; i++) {
        const double *pivot = s + i * n + i;
        if (!(*pivot > 0))
            return false;
        for (mo_int j = i + 1; j < n; j++) {
            double *row = s + j * n + i, factor = -*row / *pivot;
            mo_combine(n - i, factor, pivot, 1, row, row);
            mo_combine(m, factor, b + i * b_row, 1, b + j * b_row, b + j * b_row);
        }
    }
    for (mo_int i = n - 1; i >= 0; i--) {
        double *row = b + i * b_row;
        for (mo_int j = i + 1; j < n; j++)
            mo_combine(m, -s[i * n + j], b + j * b_row, 1, row, row);
        mo_scale(m, 1 / s[i * n + i], row, row);
    }
    return true;
}
