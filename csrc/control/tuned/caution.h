/* Caution keeps the policy from closing an unstable loop through the model's error.
 *
 * Were the plant one of the alternatives, an action would come back in the residual through that
 * alternative's echo T, and the loop would be stable while |M T| < 1 at every frequency. Each round
 * measures that gain at one frequency of a grid, by a step of power iteration for each alternative,
 * and hands the learner the worst echo as an example on which the policy should give zero.
 * With one channel and several inputs it bounds the scalar T M instead, which may be far smaller.
 */
#ifndef MO_CAUTION_H
#define MO_CAUTION_H

#include "base/state.h"
#include "control/tuned/restraint.h"

/* An axis of 2 holds the real and the imaginary part. */
typedef struct {
    mo_int alternatives, frequencies, tables;
    const double *phases; /* frequencies x 2 x memory: exp(-i frequency lag), as visited */
    const float *echoes;  /* tables x du x width x 2 x alternatives, padded: T, transposed */
    const double *table;  /* frequencies: which table each uses; a very large plant has few */
    const double *scales; /* frequencies x alternatives: a factor on that table's T */
    mo_int remote; /* an alternative that counts only as far as the wariness says; -1 if none */
} mo_caution_tuning;

typedef struct {
    mo_caution_tuning tuning;
    mo_int du, width, memory;
    double *gains;     /* frequencies: the highest loop gain at each, when it was last visited */
    double *residuals; /* frequencies x width x 2 x alternatives: the echoes that excite most */
    double highest;    /* of the gains */
    double weight;     /* of an echo that is within the bound */
    double grace; /* a gain that is let pass, and fades: for a policy learned without caution */
    double wariness, alarms; /* of the remote alternative, and how often it has been renewed */
    double calm;             /* the residual's envelope while the wariness was last nearly whole */
    mo_int place, clock;
    double *spectrum; /* du x 2 x width: the policy at the next round's frequency */
    double *example, *response, *direction; /* the restraint's */
    double *worst, *lags, *work;
} mo_caution;

void mo_caution_init(mo_caution *c, mo_arena *arena, mo_int du, mo_int width, mo_int memory,
                     mo_caution_tuning tuning);

/* The phases of the next round's frequency, or NULL if there is nothing to check. */
const double *mo_caution_phases(const mo_caution *c);

/* Checks the policy, whose response to those phases must be in `spectrum`. */
mo_restraint mo_caution_check(mo_caution *c);

/* Caution against a remote alternative is dear, so it fades. Should that plant be the true one, it
 * then begins to ring, and a rise of the residual's `envelope` renews the caution for far longer.
 */
void mo_caution_heed(mo_caution *c, double envelope);

/* The largest share of its action that the policy may play. */
double mo_caution_limit(const mo_caution *c);

void mo_caution_visit(mo_caution *c, mo_visitor *visitor);

#endif
