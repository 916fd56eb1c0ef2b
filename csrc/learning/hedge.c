#include "learning/hedge.h"

#include <math.h>

#define FURTHEST 1e300 /* a deficit stays finite, so that differences of deficits exist */

void mo_hedge_init(mo_hedge *hedge, mo_arena *arena, mo_int count, mo_hedge_tuning tuning)
{
    *hedge = (mo_hedge){
        .count = count,
        .tuning = tuning,
        .log_count = log((double)count),
        .prior = mo_take(arena, 1, 1, count),
        .weights = mo_take(arena, 1, 1, count),
        .deficits = mo_take(arena, 1, 1, count),
    };
}

void mo_hedge_reset(mo_hedge *hedge)
{
    const double n = (double)hedge->count;
    for (mo_int i = 0; i < hedge->count; i++) {
        hedge->weights[i] = hedge->prior[i] = (n + 1) / (n * (double)(i + 1) * (double)(i + 2));
        hedge->deficits[i] = 0;
    }
    hedge->gap = 0;
}

static double least(mo_int n, const double *x)
{
    double result = x[0];
    for (mo_int i = 1; i < n; i++)
        result = x[i] < result ? x[i] : result;
    return result;
}

static double decay(double x) { return x == 0 ? 1 : exp(-x); }

/* The weighted mean loss less the mix loss, at the rate log(N) / gap. */
static double mixability_gap(const mo_hedge *hedge, const double *losses, double best, double log_n)
{
    double mean = 0, mass = 0;
    for (mo_int i = 0; i < hedge->count; i++) {
        const double excess = losses[i] - best;
        mean += hedge->weights[i] * excess;
        if (hedge->gap > 0)
            mass += hedge->weights[i] * decay(log_n * (excess / hedge->gap));
    }
    const double gap = mass > 0 ? mean + hedge->gap * log(mass) / log_n : mean;
    return gap > 0 ? gap : 0;
}

void mo_hedge_update(mo_hedge *hedge, const double *losses, double round)
{
    const mo_int n = hedge->count;
    const mo_hedge_tuning *tuning = &hedge->tuning;
    if (n == 1)
        return;
    const double best = least(n, losses);
    double rate = tuning->rule == MO_RATE_DECAYING ? tuning->rate / sqrt(round) : tuning->rate;
    double retention = 1, temperature = 1, furthest = FURTHEST;
    if (tuning->rule == MO_RATE_ADAPTIVE) {
        const double log_n = hedge->log_count;
        retention = tuning->retention;
        hedge->gap = retention * hedge->gap + mixability_gap(hedge, losses, best, log_n);
        hedge->gap = mo_least(hedge->gap, FURTHEST);
        temperature = hedge->gap / log_n;
        if (!(temperature > 0))
            return;
        furthest = mo_least(tuning->handicap * temperature, FURTHEST);
        rate = 1;
    }
    for (mo_int i = 0; i < n; i++)
        hedge->deficits[i] = retention * hedge->deficits[i] + rate * (losses[i] - best);

    const double leader = least(n, hedge->deficits);
    double total = 0;
    for (mo_int i = 0; i < n; i++) {
        hedge->deficits[i] = mo_least(hedge->deficits[i] - leader, furthest);
        const double exponent = hedge->deficits[i] / temperature;
        total += hedge->weights[i] = exponent < 700 ? hedge->prior[i] * decay(exponent) : 0;
    }
    for (mo_int i = 0; i < n; i++)
        hedge->weights[i] /= total;
}

void mo_hedge_visit(mo_hedge *hedge, mo_visitor *visitor)
{
    mo_visit(visitor, "hedge.weights", hedge->weights, hedge->count);
    mo_visit(visitor, "hedge.deficits", hedge->deficits, hedge->count);
    mo_visit(visitor, "hedge.gap", &hedge->gap, 1);
}
