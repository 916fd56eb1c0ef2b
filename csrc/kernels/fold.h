/* The experts' one pass in the deferred form. `group` and `pending` are constants wherever a row is
 * inlined, so that its sums live in registers. */
#include "kernels/kernels.h"
#include "kernels/simd.h"

enum { FOLD_GROUP = 2, FOLD_SUMS = (MO_MAX_PENDING + 3) / 4 * 4 };

/* One row of `group` experts, which share the loads of the vertices and the probes. */
INLINE void fold_row(const mo_fold *f, mo_int first, mo_int row, const int group, const int pending)
{
    const mo_int n = f->columns, stride = f->stride, area = f->rows * n;
    const double *vertices = f->vertices + row * n, *probes = f->probes;
    double *experts = f->experts + first * stride + row * n;
    /* The next row: this group's, the next group's, or the first of the next pass. */
    const mo_int ahead = row + 1 < f->rows          ? n
                         : first + group < f->count ? group * stride - row * n
                                                    : n - first * stride;
    vec sum[FOLD_GROUP][FOLD_SUMS], x[FOLD_GROUP], keep[FOLD_GROUP],
        shares[FOLD_GROUP][MO_MAX_PENDING];
    UNROLLED (g, group) {
        UNROLLED (a, FOLD_SUMS)
            sum[g][a] = vzero();
        keep[g] = vset(f->keep[first + g]);
        UNROLLED (a, pending)
            shares[g][a] = vset(f->shares[(first + g) * pending + a]);
    }
    EACH_VECTOR(n, {
        UNROLLED (g, group) {
            x[g] = vmul(keep[g], vget(experts + g * stride + at, tail));
            prefetch(experts + g * stride + at, (size_t)ahead * sizeof *experts);
        }
        UNROLLED (a, pending) {
            const vec vertex = vhold(vertices + a * area + at, tail);
            UNROLLED (g, group)
                x[g] = vfma(shares[g][a], vertex, x[g]);
        }
        UNROLLED (a, pending) {
            const vec probe = vhold(probes + a * n + at, tail);
            UNROLLED (g, group)
                sum[g][a] = vfma(x[g], probe, sum[g][a]);
        }
        UNROLLED (g, group)
            vput(experts + g * stride + at, x[g], tail);
    });
    UNROLLED (g, group) {
        double sums[FOLD_SUMS];
        UNROLLED (q, (pending + 3) / 4)
            vsum4(sum[g][4 * q], sum[g][4 * q + 1], sum[g][4 * q + 2], sum[g][4 * q + 3],
                  sums + 4 * q);
        UNROLLED (a, pending)
            f->responses[a][(first + g) * f->response_row + row] = sums[a];
    }
}

INLINE void fold_rows(const mo_fold *f, const int pending)
{
    mo_int i = 0;
    for (; i + FOLD_GROUP <= f->count; i += FOLD_GROUP)
        for (mo_int row = 0; row < f->rows; row++)
            fold_row(f, i, row, FOLD_GROUP, pending);
    for (; i < f->count; i++)
        for (mo_int row = 0; row < f->rows; row++)
            fold_row(f, i, row, 1, pending);
}

static void fold(const mo_fold *f)
{
    UNROLLED (less, MO_MAX_PENDING) {
        if (f->pending == less + 1)
            fold_rows(f, less + 1);
    }
}
