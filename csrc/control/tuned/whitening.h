/* The metric in which the experts move: the inverse of their examples' running covariance, kept by
 * rank-one updates as in recursive least squares. Moving in it is the same as learning on whitened
 * features, and the experts need no carrying over when it changes.
 *
 * The channels form groups, and the covariance between groups is ignored: a small plant has one
 * group, and a large one a group for each channel. An input may learn more slowly from the groups
 * that are less relevant to it. */
#ifndef MO_WHITENING_H
#define MO_WHITENING_H

#include "base/state.h"

typedef struct {
    mo_int width, memory, groups, side;
    mo_int rows, length; /* of a vector, as `mo_symmetric` lays it out with these two: */
    double *inverses;
    double first, second; /* the weights that the last round gave its examples */
    double *pending;      /* the last round's updates, which the next pass makes */
    double *examples, *images, *products;
    double *gains; /* the two images, as memory x width numbers each, `gains_apart` apart */
    mo_int gains_apart;
    const double *relevance; /* du x groups, or NULL */
    mo_int du;
    double *sums; /* for each input, or for all at once: the products, summed over the groups */
} mo_whitening;

void mo_whitening_init(mo_whitening *w, mo_arena *arena, mo_int du, mo_int width, mo_int memory,
                       mo_int groups, const double *relevance);

/* Takes a round's two examples, each memory x width. Gives the squared norm of the first. */
double mo_whitening_measure(mo_whitening *w, const double *first, const double *second);

/* Adds the first with this weight, and the second with 1 or, if `share` is positive, with the
 * weight that removes that share of its error. Returns the share of the first error that least
 * squares then removes. */
double mo_whitening_update(mo_whitening *w, double weight, double share);

/* Turns the two examples' errors, 2 x du, into that move's factors on the two rows of `gains`. */
void mo_whitening_solve(const mo_whitening *w, double *errors);

void mo_whitening_visit(mo_whitening *w, mo_visitor *visitor);

#endif
