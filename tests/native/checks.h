/* Checks of the C core that need no Python and no LAPACK, so that they run on any processor. */
#ifndef CHECKS_H
#define CHECKS_H

#include "base/arena.h"

/* Each of these is one random case, on the kernels in `mo_cpu`. main.c lists how often it runs. */
void check_product(void), check_dots(void), check_dot(void), check_largest(void),
    check_combine(void), check_approach(void), check_replace(void), check_fold(void),
    check_track(void);
void check_adapt(void), check_bierman(void), check_echo(void);
void check_map_spectra(void), check_vertices_of_products(void), check_shrinkage(void),
    check_spectral_ball(void);
void check_dual(void), check_dense(void), check_deferred(void), check_scream(void),
    check_default(void);
void check_flushing(void), check_flushing_in_workers(void);

/* Released after each case. */
extern mo_arena case_memory;

/* From `least` to `most`, both included. */
mo_int pick(mo_int least, mo_int most);

/* From -1 to 1. */
double uniform(void);

double *zeros(mo_int n);
double *randoms(mo_int n);
double *copy_of(mo_int n, const double *x);

#define ROUNDING 1e-12 /* in a short sum of numbers near 1 */

#define SINGLE_ROUNDING 2e-5

/* Both end the program if they fail. NaN is close to nothing. */
#define REQUIRE(condition) require(condition, #condition, __FILE__, __LINE__)
#define REQUIRE_CLOSE(n, found, truth, tolerance)                                                  \
    require_close(n, found, truth, tolerance, __FILE__, __LINE__)

void require(bool holds, const char *what, const char *file, int line);
void require_close(mo_int n, const double *found, const double *truth, double tolerance,
                   const char *file, int line);

#endif
