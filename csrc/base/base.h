/* What every part of the core shares. Matrices are row-major doubles throughout. */
#ifndef MO_BASE_H
#define MO_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

typedef ptrdiff_t mo_int;

/* A call that does not return MO_OK has left its object as it was. */
typedef enum {
    MO_OK = 0,
    MO_NO_MEMORY,
    MO_OVERFLOW,       /* a number left the range in which the arithmetic is safe */
    MO_NO_CONVERGENCE, /* a decomposition failed, and so did its fallback */
    MO_NO_GAIN,        /* the gain could not be carried over to a new plant */
    MO_FIXED,          /* a plant that is only sparse cannot change */
    MO_CALLBACK        /* a caller's function failed; the caller knows why */
} mo_status;

#define MO_TRY(call)                                                                               \
    do {                                                                                           \
        mo_status status_ = (call);                                                                \
        if (status_ != MO_OK)                                                                      \
            return status_;                                                                        \
    } while (0)

static inline mo_int mo_min(mo_int a, mo_int b) { return a < b ? a : b; }
static inline mo_int mo_max(mo_int a, mo_int b) { return a > b ? a : b; }

/* As fmin and fmax, which are calls on x86, if `bound` is a number. */
static inline double mo_least(double x, double bound) { return x < bound ? x : bound; }
static inline double mo_most(double x, double bound) { return x > bound ? x : bound; }

/* Up to this length, a call and a partly filled vector cost more than plain arithmetic. */
enum { MO_SHORT = 4 };

/* Runs the statement for each i under n if n is such a length, and else `long_form`. */
#define MO_EACH(n, long_form, ...)                                                                 \
    do {                                                                                           \
        if ((n) == 1) {                                                                            \
            const int i = 0;                                                                       \
            __VA_ARGS__;                                                                           \
        } else if ((n) > MO_SHORT) {                                                               \
            long_form;                                                                             \
        } else {                                                                                   \
            for (int i = 0; i < MO_SHORT && i < (n); i++) {                                        \
                __VA_ARGS__;                                                                       \
            }                                                                                      \
        }                                                                                          \
    } while (0)

static inline void mo_copy(mo_int n, const double *from, double *to)
{
    MO_EACH(n, memcpy(to, from, (size_t)n * sizeof *to), to[i] = from[i]);
}

static inline void mo_clear(mo_int n, double *x)
{
    MO_EACH(n, memset(x, 0, (size_t)n * sizeof *x), x[i] = 0);
}

#endif
