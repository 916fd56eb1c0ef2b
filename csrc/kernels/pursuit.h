/* The self-tuned controller's one pass over its experts. */
#include "kernels/products.h"

INLINE void pursue_with(const mo_pursuit *p, mo_int start, mo_int stop, const int count)
{
    const mo_int n = p->memory * p->width, size = p->rows * n;
    const double *gains = p->gains, *example = p->example, *recent = p->recent;
    vec mixing[MO_MAX_PURSUERS][MO_MAX_PURSUERS];
    UNROLLED (i, count) {
        UNROLLED (j, count)
            mixing[i][j] = vset(p->mixing[i * count + j]);
    }
    for (mo_int row = start; row < stop; row++) {
        const vec first = vset(p->factors[row]), second = vset(p->factors[p->rows + row]);
        double *decision = p->policies + row * n, sums[4];
        vec action = vzero(), response[4] = {action, action, action, action};
        EACH_VECTOR(n, {
            vec old[MO_MAX_PURSUERS], now[MO_MAX_PURSUERS];
            const vec step =
                vfma(first, vget(gains + at, tail), vmul(second, vget(gains + n + at, tail)));
            const vec probe = vget(example + at, tail);
            UNROLLED (i, count) {
                old[i] = vget(decision + i * size + at, tail);
                prefetch(decision + i * size + at, 1024);
            }
            UNROLLED (i, count) {
                now[i] = i ? vmul(mixing[i][0], step) : vfma(mixing[0][0], step, old[0]);
                UNROLLED (j, count - 1)
                    now[i] = vfma(mixing[i][j + 1], old[j + 1], now[i]);
                response[i] = vfma(now[i], probe, response[i]);
            }
            action = vfma(now[0], vget(recent + at, tail), action);
            UNROLLED (i, count)
                vput(decision + i * size + at, now[i], tail);
        });
        vsum4(response[0], response[1], response[2], action, sums);
        UNROLLED (i, count)
            p->responses[i * p->rows + row] = sums[i];
        p->action[row] = sums[3];
        if (p->phases) /* while the row is in the cache */
            product(&(mo_product){2, p->width, p->memory, p->phases, p->memory, 1, decision,
                                  p->width, p->spectrum + 2 * row * p->width, p->width, NULL, 0});
    }
}

static void pursue(const mo_pursuit *p, mo_int start, mo_int stop)
{
    UNROLLED (fewer, MO_MAX_PURSUERS) {
        if (p->count == MO_MAX_PURSUERS - fewer)
            pursue_with(p, start, stop, MO_MAX_PURSUERS - fewer);
    }
}
