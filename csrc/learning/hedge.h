/* Hedge: exponential weights over the experts, kept in logarithms. */
#ifndef MO_HEDGE_H
#define MO_HEDGE_H

#include "base/state.h"

typedef enum {
    MO_RATE_FIXED,
    MO_RATE_DECAYING, /* rate / sqrt(round) */
    MO_RATE_ADAPTIVE  /* AdaHedge (de Rooij, van Erven, Grunwald and Koolen), which has no scale */
} mo_rate_rule;

typedef struct {
    mo_rate_rule rule;
    double rate;
    /* For the adaptive rule: the share of the past that a round keeps, and the furthest that an
     * expert's logarithm may fall behind the leader's. They bound the time to change leaders. */
    double retention, handicap;
} mo_hedge_tuning;

typedef struct {
    mo_int count;
    mo_hedge_tuning tuning;
    double log_count;
    double *prior, *weights;
    double *deficits; /* cumulative losses above the least; times the rate unless it adapts */
    double gap;       /* AdaHedge's cumulative mixability gap */
} mo_hedge;

void mo_hedge_init(mo_hedge *hedge, mo_arena *arena, mo_int count, mo_hedge_tuning tuning);

/* The weights return to the paper's prior, (N + 1) / (N i (i + 1)). */
void mo_hedge_reset(mo_hedge *hedge);

/* Takes the finite losses of this round, counted from 1. */
void mo_hedge_update(mo_hedge *hedge, const double *losses, double round);

void mo_hedge_visit(mo_hedge *hedge, mo_visitor *visitor);

#endif
