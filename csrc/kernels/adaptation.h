/* The self-tuned controller's one pass over its policy. */
#include "kernels/products.h"

INLINE void adapt_with(const mo_adaptation *p, mo_int start, mo_int stop, const bool traced,
                       const bool weighted)
{
    const mo_int n = p->memory * p->width, span = weighted ? p->width : n;
    const double *gains = p->gains, *other = gains + p->gains_apart, *example = p->example,
                 *recent = p->recent;
    const vec stride = vset(p->stride), shift = vset(p->shift), keep = vset(p->keep);
    for (mo_int row = start; row < stop; row++) {
        const vec first = vset(p->factors[row]), second = vset(p->factors[p->rows + row]);
        const double *relevance = weighted ? p->relevance + row * span : NULL;
        double *decision = p->decision + row * n, *trace = traced ? p->trace + row * n : NULL;
        vec action = vzero(), response = action, traced_response = action;
        for (mo_int from = 0; from < n; from += span)
            EACH_VECTOR(span, {
                const mo_int k = from + at;
                const vec probe = vget(example + k, tail);
                vec step = vfma(first, vget(gains + k, tail), vmul(second, vget(other + k, tail)));
                step = weighted ? vmul(step, vget(relevance + at, tail)) : step;
                vec now = vfma(stride, step, vget(decision + k, tail));
                prefetch(decision + k, 1024);
                if (traced) {
                    const vec old = vhold(trace + k, tail), kept = vfma(keep, old, step);
                    prefetch(trace + k, 1024);
                    now = vfma(shift, old, now);
                    traced_response = vfma(kept, probe, traced_response);
                    vput(trace + k, kept, tail);
                }
                response = vfma(now, probe, response);
                action = vfma(now, vget(recent + k, tail), action);
                vput(decision + k, now, tail);
            });
        double sums[4];
        vsum4(response, traced_response, action, action, sums);
        UNROLLED (i, 3)
            p->responses[i * p->rows + row] = sums[i];
        if (p->phases && p->width == 1)
            dots_of_one(
                &(mo_dots){1, 2, n, decision, 0, p->phases, n, p->spectrum + 2 * row, 0, 1, 0, 0});
        else if (p->phases) /* while the row is in the cache */
            product(&(mo_product){2, p->width, p->memory, p->phases, p->memory, 1, decision,
                                  p->width, p->spectrum + 2 * row * p->width, p->width, NULL, 0});
    }
}

static void adapt(const mo_adaptation *p, mo_int start, mo_int stop)
{
    UNROLLED (form, 4) {
        if (form == !!p->trace + 2 * !!p->relevance)
            adapt_with(p, start, stop, form & 1, form & 2);
    }
}
