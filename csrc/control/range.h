/* The sizes of signal that a plant, its gain and its cost leave room for in float64. */
#ifndef MO_RANGE_H
#define MO_RANGE_H

#include "control/model/cost.h"
#include "control/model/plant.h"

/* States and inputs beyond this size are refused whatever the plant. */
#define MO_LARGEST_STATE 1e120

typedef struct {
    double x, u;   /* the largest entries that are accepted */
    double growth; /* a bound on the factor by which a step of the closed loop raises a state */
} mo_range;

/* Within it, a step's input and prediction are finite, and so is their cost, with room to sum it.
 * `cost` is NULL if none will be evaluated. */
mo_range mo_range_of(const mo_plant *plant, const mo_cost *cost);

/* The largest share of the range that a state and an input take; either may be NULL. */
double mo_range_share(const mo_range *range, mo_int dy, const double *x, mo_int du,
                      const double *u);

#endif
