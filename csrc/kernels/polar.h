/* The polar factor U V' of a matrix of full rank, one in each lane, without its SVD.
 *
 * With A = L Q, the factor is that of L, times Q. One scaled Newton step, which is cheap on a
 * triangle, takes the root of L's condition number. What is left is mild enough for the Cholesky
 * form of Nakatsukasa, Bai and Gygi's dynamically weighted Halley iteration, and the error stays
 * at rounding times the condition number. */
#ifndef MO_POLAR_H
#define MO_POLAR_H

#include "kernels/kernels.h"
#include "kernels/lanes.h"

/* Up to this condition number, no singular value is near the cutoff. */
#define POLAR_REACH (0.5 / MO_RANK_CUTOFF)

/* A step maps a singular value s to s (a + b s^2) / (1 + c s^2), where b = (a - 1)^2 / 4 and
 * c = a + b - 1. Each takes [least, 1] into the next one's range, and the last to 1 - 3e-17. */
static const struct {
    double least, a;
} HALLEY[] = {{2e-4, 736.80900923616993},
              {0.14656505, 9.2548021135598067},
              {0.91368798, 3.1400815185241644},
              {0.99998851, 3.00001722926735}};

/* A = L Q by Gram-Schmidt, twice, and the inverse of L. False at a pivot that is out of reach,
 * given that A's largest entry is 1. */
static bool triangulate(mo_int k, mo_int n, const vec *a, mo_int row, vec *q, vec *l, vec *inverse,
                        vec *line)
{
    for (mo_int i = 0; i < k; i++) {
        vec *rest = q + i * n, *factors = l + i * k, *inverted = inverse + i * k;
        for (mo_int j = 0; j < n; j++)
            rest[j] = a[i * row + j];
        dot_rows(i, n, rest, q, n, factors);
        subtract_rows(i, n, factors, q, n, rest);
        dot_rows(i, n, rest, q, n, line);
        subtract_rows(i, n, line, q, n, rest);
        const vec square = lane_square(n, rest);
        if (!all_less(vset(1 / (POLAR_REACH * POLAR_REACH)), square))
            return false;
        const vec scale = vrsqrt(square);
        for (mo_int j = 0; j < i; j++)
            factors[j] = vadd(factors[j], line[j]);
        mix_rows(i, i, factors, inverse, k, inverted);
        lane_scale(i, vnegate(scale), inverted, inverted);
        lane_scale(n, scale, rest, rest);
        factors[i] = vmul(square, scale), inverted[i] = scale;
        for (mo_int j = i + 1; j < k; j++)
            factors[j] = inverted[j] = vzero();
    }
    return true;
}

enum { LARGEST_UNROLLED = 12 };

/* Solves (X X' + shift I) Y = X, and sets X = keep X + gain Y. k is a constant, since loops this
 * short would spend most of their time on beginning and ending. `system` gets the LDL' factors. */
INLINE void halley_unrolled(const int k, vec keep, vec gain, vec shift, vec *restrict x,
                            vec *restrict system)
{
    vec y[LARGEST_UNROLLED];
    UNROLLED (i, k) {
        UNROLLED (j, i + 1)
            y[j] = i == j ? shift : vzero();
        for (int l = 0; l < k; l++) {
            UNROLLED (j, i + 1)
                y[j] = vfma(x[i * k + l], x[j * k + l], y[j]);
        }
        UNROLLED (j, i) {
            UNROLLED (l, j)
                y[j] = vfnma(y[l], system[j * k + l], y[j]);
            system[i * k + j] = vmul(y[j], system[j * k + j]);
            y[i] = vfnma(y[j], system[i * k + j], y[i]);
        }
        system[i * k + i] = vdiv(vset(1), y[i]);
    }
    for (int column = 0; column < k; column++) {
        UNROLLED (i, k) {
            y[i] = x[i * k + column];
            UNROLLED (j, i)
                y[i] = vfnma(system[i * k + j], y[j], y[i]);
        }
        UNROLLED (back, k) {
            const int i = k - 1 - back;
            y[i] = vmul(y[i], system[i * k + i]);
            UNROLLED (j, back)
                y[i] = vfnma(system[(k - 1 - j) * k + i], y[k - 1 - j], y[i]);
            x[i * k + column] = vfma(gain, y[i], vmul(keep, x[i * k + column]));
        }
    }
}

/* The same for any k, by elimination on the rows of `system`, k x 2 k. */
static void halley_step(mo_int k, double a, vec *x, vec *system, vec *line)
{
    const double b = (a - 1) * (a - 1) / 4, c = a + b - 1;
    const vec keep = vset(b / c), gain = vset((a - b / c) / c), shift = vset(1 / c);
#define FIXED(side)                                                                                \
    case side:                                                                                     \
        halley_unrolled(side, keep, gain, shift, x, system);                                       \
        return
    switch (k) {
        FIXED(3);
        FIXED(4);
        FIXED(5);
        FIXED(6);
        FIXED(7);
        FIXED(8);
        FIXED(12); /* the factored gradient's side under the default rollout */
    }
#undef FIXED
    for (mo_int i = 0; i < k; i++) {
        vec *row = system + 2 * k * i;
        dot_rows(k - i, k, x + i * k, x + i * k, k, row + i);
        for (mo_int j = 0; j < k; j++)
            row[k + j] = x[i * k + j];
    }
    for (mo_int i = 0; i < k; i++) { /* the diagonal takes the pivots' reciprocals */
        vec *row = system + 2 * k * i;
        for (mo_int j = 0; j < i; j++)
            line[j] = vmul(system[2 * k * j + i], system[2 * k * j + j]);
        subtract_rows(i, 2 * k - i, line, system + i, 2 * k, row + i);
        row[i] = vdiv(vset(1), vadd(row[i], shift));
    }
    for (mo_int i = k - 1; i >= 0; i--) {
        vec *row = system + 2 * k * i, *y = row + k;
        subtract_rows(k - 1 - i, k, row + i + 1, y + 2 * k, 2 * k, y);
        for (mo_int j = 0; j < k; j++) {
            y[j] = vmul(y[j], row[i]);
            x[i * k + j] = vfma(gain, y[j], vmul(keep, x[i * k + j]));
        }
    }
}

/* Replaces a triangle by its polar factor. False if it is out of reach. `work` holds 2 k k + k. */
static bool polar_of_triangle(mo_int k, vec *l, const vec *inverse, vec *work)
{
    const vec square = lane_square(k * k, l), inverse_square = lane_square(k * k, inverse);
    if (!all_less(inverse_square, vdiv(vset(POLAR_REACH * POLAR_REACH), square)))
        return false;
    /* The Frobenius norms bound the singular values, so those of X lie in [least, 1]. */
    const vec down = vrsqrt(square), up = vrsqrt(inverse_square), ratio = vmul(down, up);
    const vec scale = vdiv(vset(1), vadd(vset(1), ratio));
    const vec least = vmul(vmul(vadd(ratio, ratio), vrsqrt(ratio)), scale);
    const vec direct = vmul(down, scale), inverted = vmul(up, scale);
    for (mo_int i = 0; i < k; i++)
        for (mo_int j = 0; j < k; j++)
            l[i * k + j] = vfma(direct, l[i * k + j], vmul(inverted, inverse[j * k + i]));
    for (int step = all_less(vset(HALLEY[1].least), least); step < 4; step++)
        halley_step(k, HALLEY[step].a, l, work + k, work);
    return true;
}

#endif
