/* Frank-Wolfe experts on a spectral ball, for the low-rank gradients of `mo_factored`, without a
 * pass over the experts in every round and without ever forming their mixture.
 *
 * A round needs the experts X only through their responses X[b] w to the `rank` newest windows
 * of the signal. A response obeys the experts' own recursion, so it is computed from X once and
 * then updated. Block b meets each w only b steps after it arrives, so b + 1 of its responses
 * can be computed in one visit. Each block is therefore visited with a period, a stripe of rows
 * in every step, and the vertices wait in factored form until that visit folds them in. Every
 * step does the same work. Movements follow from |X|^2 and <vertex, X>, which the responses give.
 */
#ifndef MO_DEFERRED_H
#define MO_DEFERRED_H

#include "learning/ensemble.h"
#include "learning/factored.h"

typedef struct {
    mo_ensemble *e;
    mo_factored oracle;
    mo_int blocks, rank, rows, columns, longest, tile;
    mo_int phase;      /* steps begun, modulo a multiple of every period */
    bool learned;      /* whether this step's vertex has joined the pending ones */
    mo_ring vertices;  /* blocks x rank x rows, on the oracle's bases, by age */
    mo_ring steps;     /* the step sizes that go with them */
    mo_ring responses; /* blocks x experts x rows, for future windows and then the past ones */
    double *squares;   /* |X|^2 of each expert */
    double *totals;    /* rank x experts x rows: this step's responses, summed over blocks */
    bool summed;       /* a round has left the next step's in their place, but for the newest */
    double *factors;   /* for each block: the vertex's responses, then its factors on the window */
    double *sums;      /* <vertex, X> by age and expert, then |vertex|^2 by block */
    double *work;      /* for each thread */
    mo_int work_size;
    const double *history;
} mo_deferred;

/* Whether this form applies to the ensemble, and pays. */
bool mo_deferred_suits(const mo_ensemble *e, mo_int rank, mo_int rows, mo_int columns);

/* Takes over the ensemble, whose experts and decision go stale. The signal starts from zero. */
mo_deferred *mo_deferred_new(mo_arena *arena, mo_ensemble *e, mo_int rank, mo_int rows,
                             mo_int columns);

/* Begins a step. `history` has blocks + rank - 1 rows, the first of them new, and must stay
 * valid until the next call. Row j of `actions` becomes the sum of decision[b] history[j + b]. */
void mo_deferred_act(mo_deferred *d, const double *history, double *actions);

/* At most once a step: the round whose gradient has the blocks left' W_b. */
mo_status mo_deferred_update(mo_deferred *d, const double *left);

/* The sum of weights[i] times expert i, as it is now. Changes no state. */
void mo_deferred_mix(mo_deferred *d, const double *weights, double *out);

/* Brings the ensemble up to date for good; `d` may then only be released. */
void mo_deferred_finish(mo_deferred *d);

void mo_deferred_visit(mo_deferred *d, mo_visitor *visitor, const double *history);

#endif
