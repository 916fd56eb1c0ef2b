/* The self-tuned controller's pass over its experts. */
#include "kernels/kernels.h"
#include "kernels/simd.h"

INLINE void pursue_with(const mo_pursuit *p, const int count)
{
    const mo_int n = p->columns, size = p->rows * n;
    const double *gains = p->gains;
    vec weight[MO_MAX_PURSUERS], keep[MO_MAX_PURSUERS], move[MO_MAX_PURSUERS];
    UNROLLED (i, count)
        weight[i] = vset(p->weights[i]), keep[i] = vset(p->keeps[i]), move[i] = vset(p->moves[i]);
    for (mo_int row = 0; row < p->rows; row++) {
        const vec first = vset(p->factors[0][row]), second = vset(p->factors[1][row]);
        double *decision = p->policies + row * n;
        EACH_VECTOR(n, {
            vec old = vget(decision + at, tail), sum = vzero();
            vec step =
                vfma(first, vget(gains + at, tail), vmul(second, vget(gains + n + at, tail)));
            UNROLLED (i, count) {
                double *x = decision + (i + 1) * size + at;
                vec now = vfma(move[i], step, vfma(keep[i], vsub(vget(x, tail), old), old));
                vput(x, now, tail);
                sum = vfma(weight[i], now, sum);
            }
            vput(decision + at, sum, tail);
        });
    }
}

static void pursue(const mo_pursuit *p)
{
    UNROLLED (fewer, MO_MAX_PURSUERS) {
        if (p->count == MO_MAX_PURSUERS - fewer)
            pursue_with(p, MO_MAX_PURSUERS - fewer);
    }
}
