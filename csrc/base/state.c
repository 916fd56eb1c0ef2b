#include "base/state.h"

#include <float.h>

void mo_visit_rows(mo_visitor *visitor, const char *name, double *data, mo_int rows, mo_int columns,
                   mo_int stride)
{
    double *array = visitor->array(visitor->context, name, rows, columns);
    for (mo_int i = 0; array && i < rows; i++) {
        if (visitor->restoring)
            mo_copy(columns, array + i * columns, data + i * stride);
        else
            mo_copy(columns, data + i * stride, array + i * columns);
    }
}

void mo_visit(mo_visitor *visitor, const char *name, double *data, mo_int size)
{
    mo_visit_rows(visitor, name, data, 1, size, size);
}

void mo_visit_ring(mo_visitor *visitor, const char *name, mo_ring *ring)
{
    double *array = visitor->array(visitor->context, name, ring->depth, ring->width);
    for (mo_int age = ring->depth - 1; array && age >= 0; age--) {
        if (visitor->restoring)
            mo_ring_push(ring, array + age * ring->width);
        else
            mo_copy(ring->width, mo_ring_at(ring, age), array + age * ring->width);
    }
}

void mo_visit_flag(mo_visitor *visitor, const char *name, bool *flag)
{
    double value = *flag;
    mo_visit(visitor, name, &value, 1);
    *flag = value != 0;
}

void mo_exchange_floats(const mo_visitor *visitor, mo_int n, double *array, float *data,
                        mo_int step)
{
    for (mo_int i = 0; i < n; i++) {
        if (visitor->restoring)
            data[i * step] = (float)mo_least(mo_most(array[i], -FLT_MAX), FLT_MAX);
        else
            array[i] = data[i * step];
    }
}

void mo_visit_count(mo_visitor *visitor, const char *name, mo_int *count, mo_int most)
{
    double value = (double)*count;
    mo_visit(visitor, name, &value, 1);
    *count = !(value > 0) ? 0 : value < (double)most ? (mo_int)value : most;
}
