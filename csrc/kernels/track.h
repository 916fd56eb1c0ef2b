/* The passes of the experts' other forms over their responses and their settled parts. */
#include "kernels/passes.h"
#include "kernels/single.h"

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

INLINE void settle_group(mo_settling p, mo_int first, const int group)
{
    float *rows = p.rows + first * p.pitch, sums[GROUP];
    fvec decay[GROUP], factor[GROUP], sum[GROUP] = {fset(0), fset(0), fset(0), fset(0)};
    UNROLLED (g, group)
        decay[g] = fset(p.decays[first + g]), factor[g] = fset(p.factors[first + g]);
    for (mo_int at = 0; at < p.n; at += FLANES) {
        const fvec leaving = fhold(p.leaving + at), newest = fhold(p.newest + at);
        UNROLLED (g, group) {
            const fvec old = fhold(rows + g * p.pitch + at);
            const fvec now = fplus(old, fnfused(decay[g], old, ftimes(factor[g], leaving)));
            fstore(rows + g * p.pitch + at, now);
            sum[g] = ffused(now, newest, sum[g]);
        }
    }
    fsum4(sum, sums);
    UNROLLED (g, group)
        p.products[first + g] = sums[g];
}

static void settle(const mo_settling *p)
{
    mo_int i = 0;
    for (; i + GROUP <= p->count; i += GROUP)
        settle_group(*p, i, GROUP);
    for (; i < p->count; i++)
        settle_group(*p, i, 1);
}

static void narrow(mo_int n, double scale, const double *x, float *out)
{
    for (mo_int at = 0; at < n; at += FLANES)
        fstore(out + at, fgather(x + at, n - at, scale));
}
