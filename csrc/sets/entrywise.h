/* Sets that see a point as a flat list of numbers. Each constructor gives NULL if the arena
 * fails, and each oracle answers a zero gradient with the set's point of least norm. */
#ifndef MO_ENTRYWISE_H
#define MO_ENTRYWISE_H

#include "sets/set.h"

mo_set *mo_l2_ball(mo_arena *arena, mo_int size, double radius);
mo_set *mo_l1_ball(mo_arena *arena, mo_int size, double radius);
mo_set *mo_simplex(mo_arena *arena, mo_int size);
mo_set *mo_box(mo_arena *arena, mo_int size, const double *lower, const double *upper);

/* Projects x on the non-negative points that sum to `total` > 0. `work` holds n numbers. */
void mo_project_on_simplex(mo_int n, double *x, double total, double *work);

#endif
