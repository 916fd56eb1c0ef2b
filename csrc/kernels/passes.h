/* Single passes over vectors and over the experts. */
#ifndef MO_PASSES_H
#define MO_PASSES_H

#include "kernels/kernels.h"
#include "kernels/simd.h"

static double dot(mo_int n, const double *x, const double *y)
{
    vec sum[4] = {vzero(), vzero(), vzero(), vzero()};
    for (; n >= 4 * LANES; n -= 4 * LANES, x += 4 * LANES, y += 4 * LANES) {
        UNROLLED (v, 4)
            sum[v] = vfma(vload(x + v * LANES), vload(y + v * LANES), sum[v]);
    }
    vec total = vadd(vadd(sum[0], sum[1]), vadd(sum[2], sum[3]));
    EACH_VECTOR(n, total = vfma(vget(x + at, tail), vget(y + at, tail), total));
    return vsum(total);
}

static double largest(mo_int n, const double *x)
{
    vec most = vzero(), poison = vzero(); /* 0 * x is NaN exactly where x is not finite */
    for (; n >= 4 * LANES; n -= 4 * LANES, x += 4 * LANES) {
        vec v[4];
        UNROLLED (i, 4)
            v[i] = vhold(x + i * LANES, 0);
        most = vmax(most, vmax(vmax(vabs(v[0]), vabs(v[1])), vmax(vabs(v[2]), vabs(v[3]))));
        vec zero = vmul(v[0], vzero());
        UNROLLED (i, 3)
            zero = vfma(v[i + 1], vzero(), zero);
        poison = vadd(poison, zero);
    }
    EACH_VECTOR(n, {
        vec entry = vhold(x + at, tail);
        most = vmax(most, vabs(entry));
        poison = vfma(entry, vzero(), poison);
    });
    double lanes[LANES], result = 0;
    vstore(lanes, most);
    UNROLLED (lane, LANES)
        result = lanes[lane] > result ? lanes[lane] : result;
    return result + vsum(poison);
}

static void combine(mo_int n, double a, const double *x, double b, const double *y, double *out)
{
    const vec va = vset(a), vb = vset(b);
    EACH_VECTOR(n,
                vput(out + at, vfma(va, vget(x + at, tail), vmul(vb, vget(y + at, tail))), tail));
}

/* Experts move four at a time, over a span whose vertex and mixture stay in the first cache. */
enum { GROUP = 4, SPAN = 512 };

INLINE void move_group(const mo_pass *p, mo_int i, const int group, mo_int start, mo_int n,
                       const double *steps, const double *targets)
{
    const mo_int stride = p->stride;
    const double *target = targets + start + (steps ? 0 : i * stride);
    double *x = p->experts + i * stride + start, *mixture = p->mixture + start;
    vec step[GROUP], weight[GROUP], moved[GROUP];
    UNROLLED (g, group) {
        step[g] = vset(steps ? steps[i + g] : 1);
        weight[g] = vset(p->weights[i + g]);
        moved[g] = vzero();
    }
    EACH_VECTOR(n, {
        vec sum = i ? vget(mixture + at, tail) : vzero(), goal = vget(target + at, tail);
        UNROLLED (g, group) {
            if (!steps && g)
                goal = vget(target + g * stride + at, tail);
            vec old = vhold(x + g * stride + at, tail), gap = vsub(goal, old);
            vec now = steps ? vfma(step[g], gap, old) : goal;
            vput(x + g * stride + at, now, tail);
            moved[g] = vfma(gap, gap, moved[g]);
            sum = vfma(weight[g], now, sum);
        }
        vput(mixture + at, sum, tail);
    });
    UNROLLED (g, group)
        p->moved[i + g] += vsum(moved[g]) * (steps ? steps[i + g] * steps[i + g] : 1);
}

INLINE void move_all(const mo_pass *p, const double *steps, const double *targets)
{
    for (mo_int start = 0; start < p->size; start += SPAN) {
        mo_int n = mo_min(SPAN, p->size - start), i = 0;
        for (; i + GROUP <= p->count; i += GROUP)
            move_group(p, i, GROUP, start, n, steps, targets);
        for (; i < p->count; i++)
            move_group(p, i, 1, start, n, steps, targets);
    }
}

static void approach(const mo_pass *p, const double *steps, const double *vertex)
{
    if (steps) /* always; it lets the compiler drop the other case from the loops */
        move_all(p, steps, vertex);
}

static void replace(const mo_pass *p, const double *targets) { move_all(p, NULL, targets); }

#endif
