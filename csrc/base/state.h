/* Reading and restoring an object's state as named arrays, free of padding and ring positions.
 * Each object lists its state once, in a `visit` function that serves both directions. */
#ifndef MO_STATE_H
#define MO_STATE_H

#include "base/ring.h"

typedef struct {
    /* Returns the caller's rows x columns array of this name, or NULL to pass it over. */
    double *(*array)(void *context, const char *name, mo_int rows, mo_int columns);
    void *context;
    bool restoring; /* whether numbers flow from those arrays into the object */
} mo_visitor;

void mo_visit_rows(mo_visitor *visitor, const char *name, double *data, mo_int rows, mo_int columns,
                   mo_int stride);
void mo_visit(mo_visitor *visitor, const char *name, double *data, mo_int size);
void mo_visit_ring(mo_visitor *visitor, const char *name, mo_ring *ring);
void mo_visit_flag(mo_visitor *visitor, const char *name, bool *flag);

/* Copies between n numbers of the caller's array and floats `step` apart, in the visit's direction.
 */
void mo_exchange_floats(const mo_visitor *visitor, mo_int n, double *array, float *data,
                        mo_int step);

/* A restored count is forced into [0, most], so that no file can make it a wild index. */
void mo_visit_count(mo_visitor *visitor, const char *name, mo_int *count, mo_int most);

#endif
