/* Arrays of vectors that hold one small matrix in each lane. */
#ifndef MO_LANES_H
#define MO_LANES_H

#include "kernels/simd.h"

/* Between n lanes-wide vectors and `count` strided arrays. Spare lanes repeat the last array. */
static void to_lanes(mo_int n, const double *from, mo_int step, mo_int stride, mo_int count,
                     vec *to)
{
    const double *arrays[LANES];
    UNROLLED (lane, LANES)
        arrays[lane] = from + mo_min(lane, count - 1) * stride;
    if (step == 1) {
        EACH_VECTOR(n, {
            vec tile[LANES];
            UNROLLED (lane, LANES)
                tile[lane] = vget(arrays[lane] + at, tail);
            vtranspose(tile);
            UNROLLED (l, LANES) {
                if (!tail || l < tail)
                    to[at + l] = tile[l];
            }
        });
        return;
    }
    for (mo_int l = 0; l < n; l++)
        UNROLLED (lane, LANES)
            memcpy((double *)(to + l) + lane, arrays[lane] + l * step, sizeof(double));
}

static void from_lanes(mo_int n, const vec *from, mo_int count, double *to, mo_int step,
                       mo_int stride)
{
    double *arrays[LANES];
    UNROLLED (lane, LANES)
        arrays[lane] = to + mo_min(lane, count - 1) * stride;
    if (step == 1) {
        EACH_VECTOR(n, {
            vec tile[LANES];
            UNROLLED (l, LANES)
                tile[l] = !tail || l < tail ? from[at + l] : vzero();
            vtranspose(tile);
            UNROLLED (lane, LANES) {
                if (lane < count)
                    vput(arrays[lane] + at, tile[lane], tail);
            }
        });
        return;
    }
    for (mo_int l = 0; l < n; l++)
        UNROLLED (back, LANES) /* spare lanes first, to be overwritten */
            memcpy(arrays[LANES - 1 - back] + l * step,
                   (const double *)(from + l) + LANES - 1 - back, sizeof(double));
}

/* False for NaN too. */
INLINE bool all_less(vec a, vec b)
{
    return !vany(vless(vzero(), vselect(vless(a, b), vzero(), vset(1))));
}

INLINE vec lane_dot(mo_int n, const vec *x, const vec *y)
{
    vec sum = n % 2 ? vmul(x[0], y[0]) : vzero(), other = vzero();
    for (mo_int l = n % 2; l < n; l += 2)
        sum = vfma(x[l], y[l], sum), other = vfma(x[l + 1], y[l + 1], other);
    return vadd(sum, other);
}

INLINE vec lane_square(mo_int n, const vec *x) { return lane_dot(n, x, x); }

INLINE void lane_scale(mo_int n, vec factor, const vec *x, vec *out)
{
    for (mo_int l = 0; l < n; l++)
        out[l] = vmul(factor, x[l]);
}

INLINE void lane_tile(int n, bool subtract, mo_int depth, const vec *x, const vec *y, mo_int across,
                      mo_int along, vec *out)
{
    vec sum[8];
    UNROLLED (j, n)
        sum[j] = subtract ? out[j] : vzero();
    for (mo_int l = 0; l < depth; l++, y += along)
        UNROLLED (j, n)
            sum[j] =
                subtract ? vfnma(x[l], y[j * across], sum[j]) : vfma(x[l], y[j * across], sum[j]);
    UNROLLED (j, n)
        out[j] = sum[j];
}

INLINE void lane_tiles(mo_int n, bool subtract, mo_int depth, const vec *x, const vec *y,
                       mo_int across, mo_int along, vec *out)
{
    for (; n > 8; n -= 6, y += 6 * across, out += 6)
        lane_tile(6, subtract, depth, x, y, across, along, out);
#define LAST_TILE(width)                                                                           \
    case width:                                                                                    \
        lane_tile(width, subtract, depth, x, y, across, along, out);                               \
        break
    switch (n) {
        LAST_TILE(1);
        LAST_TILE(2);
        LAST_TILE(3);
        LAST_TILE(4);
        LAST_TILE(5);
        LAST_TILE(6);
        LAST_TILE(7);
        LAST_TILE(8);
    }
#undef LAST_TILE
}

/* In these three, the rows of y are `row` apart. out[i] = x . row i, for m rows of n. */
static void dot_rows(mo_int m, mo_int n, const vec *x, const vec *y, mo_int row, vec *out)
{
    lane_tiles(m, false, n, x, y, row, 1, out);
}

/* out = the sum of x[i] * row i, over m rows of n. */
static void mix_rows(mo_int m, mo_int n, const vec *x, const vec *y, mo_int row, vec *out)
{
    lane_tiles(n, false, m, x, y, 1, row, out);
}

/* out -= that sum. */
static void subtract_rows(mo_int m, mo_int n, const vec *x, const vec *y, mo_int row, vec *out)
{
    lane_tiles(n, true, m, x, y, 1, row, out);
}

/* out (n) = the sum over i < k of weights[i] * pivots[i * step] * row i. `out` has room for k
 * more. */
INLINE void synthesise(mo_int k, mo_int n, const vec *weights, const vec *pivots, mo_int step,
                       const vec *rows, mo_int row, vec *out)
{
    for (mo_int i = 0; i < k; i++)
        out[n + i] = vmul(weights[i], pivots[i * step]);
    mix_rows(k, n, out + n, rows, row, out);
}

#endif
