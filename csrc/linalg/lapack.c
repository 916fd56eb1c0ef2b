/* LAPACK reads a row-major matrix as its transpose, so each call poses the transposed problem. */
#include "linalg/lapack.h"

#include <limits.h>
#include <math.h>

#include "base/fpenv.h"
#include "linalg/linalg.h"

#if defined(_MSC_VER)
#define _Thread_local __declspec(thread)
#endif

mo_lapack_table mo_lapack;

/* The pool's workers have no caller, and call out with nothing flushed. */
static _Thread_local unsigned callers_mode;

unsigned mo_fp_enter(void) { return callers_mode = mo_fp_flush(); }
unsigned mo_fp_call_out(void) { return mo_fp_swap(callers_mode); }

#define CALL(routine, ...)                                                                         \
    do {                                                                                           \
        const unsigned mode = mo_fp_call_out();                                                    \
        mo_lapack.routine(__VA_ARGS__);                                                            \
        mo_fp_swap(mode);                                                                          \
    } while (0)

void mo_blas_product(bool transpose_a, bool transpose_b, mo_int m, mo_int n, mo_int k, double scale,
                     const double *a, const double *b, double keep, double *c)
{
    int rows = (int)m, columns = (int)n, depth = (int)k;
    CALL(dgemm, transpose_b ? "T" : "N", transpose_a ? "T" : "N", &columns, &rows, &depth, &scale,
         (double *)b, transpose_b ? &depth : &columns, (double *)a, transpose_a ? &rows : &depth,
         &keep, c, &columns);
}

/* X X' or X' X. The triangle is mirrored in strips, so that each cache line is read once. */
static void form_gram(bool of_rows, mo_int m, mo_int n, double scale, const double *x, double *gram)
{
    int k = (int)(of_rows ? m : n), depth = (int)(of_rows ? n : m), row = (int)n;
    double zero = 0;
    CALL(dsyrk, "L", of_rows ? "T" : "N", &k, &depth, &scale, (double *)x, &row, &zero, gram, &k);
    for (mo_int first = 0; first < k; first += 8)
        for (mo_int i = first + 1; i < k; i++)
            for (mo_int j = first; j < mo_min(i, first + 8); j++)
                gram[i * k + j] = gram[j * k + i];
}

void mo_blas_gram(mo_int m, mo_int n, double scale, const double *x, double *gram)
{
    form_gram(m <= n, m, n, scale, x, gram);
}

void mo_blas_column_gram(mo_int m, mo_int n, const double *x, double *gram)
{
    form_gram(false, m, n, 1, x, gram);
}

bool mo_cholesky(mo_int k, double *s)
{
    int side = (int)k, info;
    CALL(dpotrf, "L", &side, s, &side, &info);
    return info == 0;
}

void mo_cholesky_solve_vector(mo_int k, const double *factor, double *v)
{
    int side = (int)k, step = 1;
    CALL(dtrsv, "L", "N", "N", &side, (double *)factor, &side, v, &step);
    CALL(dtrsv, "L", "T", "N", &side, (double *)factor, &side, v, &step);
}

void mo_triangle_solve(mo_int m, mo_int n, bool transpose, const double *factor, double *x)
{
    int rows = (int)m, columns = (int)n, k = (int)mo_min(m, n);
    double one = 1;
    CALL(dtrsm, m <= n ? "R" : "L", "L", transpose == (m <= n) ? "N" : "T", "N", &columns, &rows,
         &one, (double *)factor, &k, x, &columns);
}

void mo_decomposition_init(mo_decomposition *d, mo_arena *arena, mo_int m, mo_int n)
{
    /* Above the documented minimum of all three routines, with room for blocks of 64. */
    const mo_int k = mo_min(m, n);
    const double work =
        (4.0 * (double)k + 200) * (double)k + (double)mo_min(k, 64) * (double)(m + n);
    if (work > INT_MAX || (double)m * (double)n > INT_MAX)
        arena->failed = true;
    *d = (mo_decomposition){
        .m = (int)m,
        .n = (int)n,
        .k = (int)k,
        .work_size = (int)fmin(work, INT_MAX),
        .integers = mo_take_bytes(arena, 8.0 * (double)k * sizeof(int)),
        .copy = mo_take(arena, 1, m, n),
        .u = mo_take(arena, 1, m, k),
        .values = mo_take(arena, 1, 1, k),
        .vt = mo_take(arena, 1, k, n),
        .work = mo_take_bytes(arena, work * sizeof(double)),
    };
}

mo_status mo_svd(mo_decomposition *d, const double *a, double *size)
{
    const mo_int count = (mo_int)d->m * d->n;
    *size = mo_largest(count, a);
    if (isnan(*size)) /* LAPACK may never return from such a matrix */
        return MO_OVERFLOW;
    if (*size == 0)
        *size = 1;
    for (int attempt = 0, info; attempt < 2; attempt++) {
        for (mo_int i = 0; i < count; i++)
            d->copy[i] = a[i] / *size;
        if (attempt == 0)
            CALL(dgesdd, "S", &d->n, &d->m, d->copy, &d->n, d->values, d->vt, &d->n, d->u, &d->k,
                 d->work, &d->work_size, d->integers, &info);
        else
            CALL(dgesvd, "S", "S", &d->n, &d->m, d->copy, &d->n, d->values, d->vt, &d->n, d->u,
                 &d->k, d->work, &d->work_size, &info);
        if (info == 0)
            return MO_OK;
    }
    return MO_NO_CONVERGENCE;
}

bool mo_eigh(mo_decomposition *d, double *s)
{
    int integers = 8 * d->k, info;
    CALL(dsyevd, "V", "L", &d->k, s, &d->k, d->values, d->work, &d->work_size, d->integers,
         &integers, &info);
    return info == 0;
}

void mo_tridiagonalise(mo_decomposition *d, double *s, double *t)
{
    int info;
    CALL(dsytrd, "L", &d->k, s, &d->k, t, t + d->k, t + 2 * d->k, d->work, &d->work_size, &info);
}

void mo_tridiagonal_basis(mo_decomposition *d, double *s, double *t)
{
    int info;
    CALL(dorgtr, "L", &d->k, s, &d->k, t + 2 * d->k, d->work, &d->work_size, &info);
}

bool mo_tridiagonal_eigh(mo_decomposition *d, double *t, int first, int count, double *vectors)
{
    int low = first + 1, high = first + count, found, info;
    double zero = 0;
    CALL(dstevx, "V", "I", &d->k, t, t + d->k, &zero, &zero, &low, &high, &zero, &found, d->values,
         vectors, &d->k, d->work, d->integers, d->integers + 5 * d->k, &info);
    return info == 0 && found == count;
}
