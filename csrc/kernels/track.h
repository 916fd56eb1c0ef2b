/* The deferred form's pass over the experts' responses. */
#include "kernels/passes.h"

INLINE void track_group(mo_tracking t, mo_int first, const int group, const bool probed)
{
    const mo_int n = t.n, area = t.count * n;
    vec step[GROUP], sum[GROUP] = {vzero(), vzero(), vzero(), vzero()};
    UNROLLED (g, group)
        step[g] = vset(t.steps[first + g]);
    double *totals = probed ? t.totals + first * n : NULL;
    if (probed)
        mo_clear(group * n, totals);
    for (mo_int part = 0; part < t.parts; part++) {
        double *rows = t.rows + part * area + first * n;
        EACH_VECTOR(n, {
            const vec goal = vhold(t.targets + part * t.apart + at, tail);
            const vec probe = probed ? vhold(t.probes + part * t.apart + at, tail) : goal;
            UNROLLED (line, (group * LANES + 7) / 8)
                prefetch(rows + group * at + 8 * line, 2 * (size_t)area * sizeof *rows);
            UNROLLED (g, group) {
                const vec old = vhold(rows + g * n + at, tail);
                const vec now = vfma(step[g], vsub(goal, old), old);
                vput(rows + g * n + at, now, tail);
                if (probed) {
                    sum[g] = vfma(probe, old, sum[g]);
                    vput(totals + g * n + at, vadd(vget(totals + g * n + at, tail), now), tail);
                }
            }
        });
    }
    double sums[GROUP];
    vsum4(sum[0], sum[1], sum[2], sum[3], sums);
    for (int g = 0; probed && g < group; g++)
        t.products[first + g] += sums[g];
}

static void track(const mo_tracking *t)
{
    UNROLLED (probed, 2) {
        mo_int i = probed == !!t->probes ? 0 : t->count;
        for (; i + GROUP <= t->count; i += GROUP)
            track_group(*t, i, GROUP, probed);
        for (; i < t->count; i++)
            track_group(*t, i, 1, probed);
    }
}
