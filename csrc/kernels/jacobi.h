/* Small decompositions by one-sided Jacobi, with one matrix in each vector lane. Rotations act on
 * the matrix itself, so singular values far below the largest keep their accuracy. */
#include <float.h>

#include "kernels/kernels.h"
#include "kernels/simd.h"

enum { MAX_SWEEPS = 60 };

/* Rows shorter than this, in a matrix whose largest entry is 1, are rounding error. */
#define NEGLIGIBLE 1e-15

INLINE vec lane_dot(mo_int n, const vec *x, const vec *y)
{
    vec sum = vzero();
    for (mo_int l = 0; l < n; l++)
        sum = vfma(x[l], y[l], sum);
    return sum;
}

/* The rows that meet at this table of a round-robin tournament among `seats` players. */
INLINE void pairing(mo_int seats, mo_int round, mo_int table, mo_int *p, mo_int *q)
{
    mo_int up = round + table, down = round - table, last = seats - 1;
    up -= up >= last ? last : 0;
    down = table == 0 ? last : down + (down < 0 ? last : 0);
    *p = mo_min(up, down);
    *q = mo_max(up, down);
}

/* Rotates k rows of `length` vectors until their first n entries are orthogonal. The pairs of a
 * round are disjoint: finding all its rotations before applying any hides their latency. */
static bool orthogonalise(vec *rows, mo_int k, mo_int n, mo_int length, vec *rotations)
{
    const mo_int seats = k + k % 2, tables = seats / 2;
    const vec one = vset(1), half = vset(0.5), floor = vset(NEGLIGIBLE * NEGLIGIBLE);
    const vec tolerance = vset(4 * (double)n * DBL_EPSILON * DBL_EPSILON);
    for (int sweep = 0; sweep < MAX_SWEEPS; sweep++) {
        vec worst_cosine = vzero(), worst_sine = vzero(); /* both squared */
        for (mo_int round = 0, p, q; round < seats - 1; round++) {
            for (mo_int table = k % 2; table < tables; table++) {
                pairing(seats, round, table, &p, &q);
                const vec *x = rows + p * length, *y = rows + q * length;
                vec xx = vzero(), yy = vzero(), xy = vzero();
                for (mo_int l = 0; l < n; l++) {
                    xx = vfma(x[l], x[l], xx);
                    yy = vfma(y[l], y[l], yy);
                    xy = vfma(x[l], y[l], xy);
                }
                vec *found = rotations + 3 * table;
                found[0] = xx, found[1] = yy, found[2] = xy;
            }
            for (mo_int table = k % 2; table < tables; table++) {
                vec *found = rotations + 3 * table;
                vec xx = found[0], yy = found[1], xy = found[2];
                vec overlap = vmul(xy, xy), lengths = vmul(xx, yy), gap = vsub(xx, yy);
                mask active =
                    vboth(vless(vmul(tolerance, lengths), overlap), vless(floor, vmin(xx, yy)));
                found[0] = one, found[1] = vzero();
                if (!vany(active))
                    continue;
                vec inverse = vrsqrt(vselect(active, vfma(gap, gap, vmul(vset(4), overlap)), one));
                vec cosine2 = vfma(vmul(half, vabs(gap)), inverse, half), secant = vrsqrt(cosine2);
                vec sine = vmul(vmul(xy, inverse), secant);
                sine = vselect(vless(gap, vzero()), vsub(vzero(), sine), sine);
                found[0] = vselect(active, vmul(cosine2, secant), one);
                found[1] = sine = vselect(active, sine, vzero());
                worst_sine = vmax(worst_sine, vmul(sine, sine));
                worst_cosine =
                    vmax(worst_cosine, vdiv(overlap, vselect(active, lengths, vset(DBL_MAX))));
            }
            for (mo_int table = k % 2; table < tables; table++) {
                const vec c = rotations[3 * table], s = rotations[3 * table + 1];
                if (!vany(vless(vzero(), vabs(s))))
                    continue;
                pairing(seats, round, table, &p, &q);
                vec *x = rows + p * length, *y = rows + q * length;
                for (mo_int l = 0; l < length; l++) {
                    vec a = x[l], b = y[l];
                    x[l] = vfma(s, b, vmul(c, a));
                    y[l] = vfnma(s, a, vmul(c, b));
                }
            }
        }
        /* A sweep leaves cosines no larger than about those it met times the sines it used. */
        if (!vany(vless(tolerance, vmul(worst_cosine, worst_sine))))
            return true;
    }
    return false;
}

/* Between n lanes-wide vectors and `count` strided arrays; spare lanes are zero. */
INLINE void to_lanes(mo_int n, const double *from, mo_int step, mo_int stride, mo_int count,
                     vec *to)
{
    for (mo_int l = 0; count < LANES && l < n; l++)
        to[l] = vzero();
    for (mo_int lane = 0; lane < count; lane++)
        for (mo_int l = 0; l < n; l++)
            memcpy((double *)(to + l) + lane, from + lane * stride + l * step, sizeof(double));
}

INLINE void from_lanes(mo_int n, const vec *from, mo_int count, double *to, mo_int step,
                       mo_int stride)
{
    for (mo_int lane = 0; lane < count; lane++)
        for (mo_int l = 0; l < n; l++)
            memcpy(to + lane * stride + l * step, (const double *)(from + l) + lane,
                   sizeof(double));
}

/* out (n) = the sum over k rows of weights[i] * pivots[i * length] * rows[i * length ...]. */
INLINE void synthesise(mo_int k, mo_int n, mo_int length, const vec *weights, const vec *pivots,
                       const vec *rows, vec *out)
{
    for (mo_int l = 0; l < n; l++)
        out[l] = vzero();
    for (mo_int i = 0; i < k; i++) {
        vec factor = vmul(weights[i], pivots[i * length]);
        for (mo_int l = 0; l < n; l++)
            out[l] = vfma(factor, rows[i * length + l], out[l]);
    }
}

/* Each row of the workspace is [row of the matrix | row of I], and ends as [s v' | u']. */
static bool map_group(const mo_spectra *p, mo_int start, mo_int count, vec *rows)
{
    const mo_int k = p->k, n = p->n, length = n + k;
    vec *weights = rows + k * length, *line = weights + 3 * k, size = vset(DBL_MIN);
    for (mo_int i = 0; i < k; i++) {
        vec *row = rows + i * length;
        to_lanes(n, p->in + start * p->stride + i * p->row, p->column, p->stride, count, row);
        for (mo_int l = 0; l < n; l++)
            size = vmax(size, vabs(row[l]));
        for (mo_int l = 0; l < k; l++)
            row[n + l] = vset(l == i);
    }
    size = vmin(size, vset(1 / DBL_MIN));
    const vec scale = vdiv(vset(1), size), radius = vload_n(p->radii + start, count);
    for (mo_int i = 0; i < k; i++)
        for (mo_int l = 0; l < n; l++)
            rows[i * length + l] = vmul(rows[i * length + l], scale);
    if (k > 1 && !orthogonalise(rows, k, n, length, weights))
        return false;

    vec top = vzero();
    for (mo_int i = 0; i < k; i++) {
        weights[i] = lane_dot(n, rows + i * length, rows + i * length);
        top = vmax(top, weights[i]);
    }
    const double cutoff = p->map == MO_VERTEX ? MO_RANK_CUTOFF : NEGLIGIBLE;
    for (mo_int i = 0; i < k; i++) {
        mask kept = vless(vmul(top, vset(cutoff * cutoff)), weights[i]);
        vec gain = vmul(radius, vrsqrt(vselect(kept, weights[i], vset(1))));
        gain = p->map == MO_VERTEX ? vsub(vzero(), gain) : vmin(gain, size);
        weights[i] = vselect(kept, gain, vzero());
    }
    for (mo_int i = 0; i < k; i++) {
        synthesise(k, n, length, weights, rows + n + i, rows, line);
        from_lanes(n, line, count, p->out + start * p->stride + i * p->row, p->column, p->stride);
    }
    for (mo_int i = 0; p->left && i < k; i++)
        weights[i] = vmul(weights[i], scale);
    for (mo_int i = 0; p->left && i < k; i++) {
        synthesise(k, k, length, weights, rows + n + i, rows + n, line);
        from_lanes(k, line, count, p->left + (start * k + i) * k, 1, k * k);
    }
    return true;
}

static bool map_spectra(const mo_spectra *p, double *work)
{
    for (mo_int start = 0; start < p->count; start += LANES)
        if (!map_group(p, start, mo_min(LANES, p->count - start), (vec *)work))
            return false;
    return true;
}

/* The rows of G + I, which is well conditioned, end as (s^2 + 1) u': no rotation need be kept. */
static bool shrinkage(mo_int count, mo_int k, double *grams, double *work)
{
    const vec one = vset(1);
    vec *rows = (vec *)work, *weights = rows + k * k, *line = weights + 3 * k;
    to_lanes(k * k, grams, 1, k * k, count, rows);
    for (mo_int i = 0; i < k; i++)
        rows[i * k + i] = vadd(rows[i * k + i], one);
    if (!orthogonalise(rows, k, k, k, weights))
        return false;
    for (mo_int i = 0; i < k; i++) {
        vec squared = lane_dot(k, rows + i * k, rows + i * k), inverse = vrsqrt(squared);
        vec value2 = vmax(vsub(vmul(squared, inverse), one), one);
        weights[i] = vmul(vsub(vrsqrt(value2), one), vmul(inverse, inverse));
    }
    for (mo_int i = 0; i < k; i++) {
        synthesise(k, k, k, weights, rows + i, rows, line);
        line[i] = vadd(line[i], one);
        from_lanes(k, line, count, grams + i * k, 1, k * k);
    }
    return true;
}
