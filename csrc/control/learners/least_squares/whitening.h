/* The metric in which the experts move: the inverse of their examples' running covariance, kept as
 * in recursive least squares. Moving in it is the same as learning on whitened features, and the
 * experts need no carrying over when it changes. It is held as U D U', which no rounding can make
 * indefinite and which needs half the digits, so single precision serves.
 *
 * The channels form groups, and the covariance between groups is ignored: a small plant has one
 * group, and a large one a group for each channel. An input may learn more slowly from the groups
 * that are less relevant to it. */
#ifndef MO_WHITENING_H
#define MO_WHITENING_H

#include "base/state.h"
#include "kernels/kernels.h"

typedef struct {
    mo_int width, memory;
    mo_ud ud;      /* a matrix for each group; its gains are memory x width numbers each */
    double second; /* the last round's weight on the second example, as that was scaled */
    const double *relevance; /* du x groups, or NULL */
    mo_int du;
    double *sums; /* for each input, or for all at once: the products, summed over the groups */
} mo_whitening;

void mo_whitening_init(mo_whitening *w, mo_arena *arena, mo_int du, mo_int width, mo_int memory,
                       mo_int groups, const double *relevance);

/* Adds a round's two examples, each memory x width: the first with this weight, and the second
 * with 1 or, if `share` is positive, with the weight that removes that share of its error. Returns
 * the share of the first error that least squares then removes. */
double mo_whitening_update(mo_whitening *w, const double *first, double weight,
                           const double *second, double share);

/* The weight that the second example was given. */
static inline double mo_whitening_second(const mo_whitening *w)
{
    return w->second * w->ud.scales[1] * w->ud.scales[1];
}

/* Turns the two examples' errors, 2 x du, into that move's factors on the two gains. */
void mo_whitening_solve(const mo_whitening *w, double *errors);

void mo_whitening_visit(mo_whitening *w, mo_visitor *visitor);

#endif
