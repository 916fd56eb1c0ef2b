/* One-sided Jacobi, with one matrix in each vector lane. Rotations act on the matrix itself, so
 * singular values far below the largest keep their accuracy. */
#ifndef MO_JACOBI_H
#define MO_JACOBI_H

#include <float.h>

#include "kernels/kernels.h"
#include "kernels/simd.h"

enum { MAX_SWEEPS = 60 };

/* Rows shorter than this, in a matrix whose largest entry is 1, are rounding error. */
#define NEGLIGIBLE 1e-15

/* Two rows, their inner products, and then the rotation that makes them orthogonal. */
typedef struct {
    vec xx, yy, xy;
    vec *x, *y;
} row_pair;

/* The pairs of one round of a round-robin tournament among the k rows of each group. */
INLINE mo_int draw_round(vec *rows, mo_int groups, mo_int k, mo_int n, mo_int round,
                         row_pair *pairs)
{
    const mo_int last = k + k % 2 - 1;
    mo_int count = 0;
    for (mo_int table = k % 2; 2 * table < last; table++) {
        mo_int up = round + table, down = round - table;
        up -= up >= last ? last : 0;
        down = table == 0 ? last : down + (down < 0 ? last : 0);
        for (mo_int g = 0; g < groups; g++, count++) {
            pairs[count].x = rows + (g * k + mo_min(up, down)) * n;
            pairs[count].y = rows + (g * k + mo_max(up, down)) * n;
        }
    }
    return count;
}

INLINE void measure(mo_int n, row_pair *pair)
{
    const vec *x = pair->x, *y = pair->y, *end = x + n;
    vec xx = vzero(), yy = vzero(), xy = vzero(), xx2 = vzero(), yy2 = vzero(), xy2 = vzero();
    for (; x != end; x += 2, y += 2) {
        const vec a = x[0], b = y[0], a2 = x[1], b2 = y[1];
        xx = vfma(a, a, xx), xx2 = vfma(a2, a2, xx2);
        yy = vfma(b, b, yy), yy2 = vfma(b2, b2, yy2);
        xy = vfma(a, b, xy), xy2 = vfma(a2, b2, xy2);
    }
    pair->xx = vadd(xx, xx2), pair->yy = vadd(yy, yy2), pair->xy = vadd(xy, xy2);
}

INLINE void rotate(mo_int n, const row_pair *pair)
{
    const vec c = pair->xx, s = pair->yy;
    vec *x = pair->x, *y = pair->y;
    for (mo_int l = 0; l < n; l += 2) {
        const vec a = x[l], b = y[l], a2 = x[l + 1], b2 = y[l + 1];
        x[l] = vfma(s, b, vmul(c, a));
        x[l + 1] = vfma(s, b2, vmul(c, a2));
        y[l] = vfnma(s, a, vmul(c, b));
        y[l + 1] = vfnma(s, a2, vmul(c, b2));
    }
}

/* Rotates the k rows of each group until they are orthogonal; n is even. The pairs of a round
 * are disjoint, so each stage runs over all of them, which hides its latency. `work` holds
 * 3 k vectors for each group. */
static bool orthogonalise(vec *rows, mo_int groups, mo_int k, mo_int n, vec *work)
{
    row_pair *pairs = (row_pair *)work;
    const vec one = vset(1), half = vset(0.5), floor = vset(NEGLIGIBLE * NEGLIGIBLE);
    const vec tolerance = vset(4 * (double)n * DBL_EPSILON * DBL_EPSILON);
    for (int sweep = 0; sweep < MAX_SWEEPS; sweep++) {
        vec worst_cosine = vzero(), worst_sine = vzero(); /* both squared */
        for (mo_int round = 0; round < k + k % 2 - 1; round++) {
            const mo_int count = draw_round(rows, groups, k, n, round, pairs);
            for (mo_int i = 0; i < count; i++)
                measure(n, pairs + i);
            for (mo_int i = 0; i < count; i++) {
                const vec xx = pairs[i].xx, yy = pairs[i].yy, xy = pairs[i].xy;
                const vec overlap = vmul(xy, xy), lengths = vmul(xx, yy), gap = vsub(xx, yy);
                const mask active =
                    vboth(vless(vmul(tolerance, lengths), overlap), vless(floor, vmin(xx, yy)));
                if (!vany(active)) {
                    pairs[i].x = NULL;
                    continue;
                }
                const vec inverse =
                    vrsqrt(vselect(active, vfma(gap, gap, vmul(vset(4), overlap)), one));
                const vec cosine2 = vfma(vmul(half, vabs(gap)), inverse, half),
                          secant = vrsqrt(cosine2);
                const vec signed_xy = vselect(vless(gap, vzero()), vnegate(xy), xy);
                const vec sine = vselect(active, vmul(vmul(signed_xy, inverse), secant), vzero());
                pairs[i].xx = vselect(active, vmul(cosine2, secant), one);
                pairs[i].yy = sine;
                worst_sine = vmax(worst_sine, vmul(sine, sine));
                worst_cosine =
                    vmax(worst_cosine, vrough_div(overlap, vselect(active, lengths, vset(1e200))));
            }
            for (mo_int i = 0; i < count; i++)
                if (pairs[i].x)
                    rotate(n, pairs + i);
        }
        /* A sweep leaves cosines no larger than about those it met times the sines it used. */
        if (!vany(vless(tolerance, vmul(worst_cosine, worst_sine))))
            return true;
    }
    return false;
}

#endif
