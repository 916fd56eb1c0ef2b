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

#include "learning/form.h"

/* The windows are lags: block b's is row b of the signal. */
mo_form *mo_deferred_new(mo_arena *arena, mo_ensemble *e, mo_int rank, mo_int rows, mo_int columns);

#endif
