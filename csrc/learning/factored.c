#include "learning/factored.h"

#include <math.h>

#include "linalg/linalg.h"

void mo_factored_init(mo_factored *f, mo_arena *arena, mo_int blocks, mo_int rank, mo_int rows,
                      mo_int columns, mo_int spare)
{
    *f = (mo_factored){
        .blocks = blocks,
        .rank = rank,
        .rows = rows,
        .columns = columns,
        .bases = mo_ring_make(arena, blocks + spare, rank * columns, false),
        .triangles = mo_ring_make(arena, blocks, rank * rank, false),
        .basis = mo_take(arena, 1, rank, rows),
        .triangle = mo_take(arena, 1, rank, rank),
        .cores = mo_take(arena, blocks, rank, rank),
        .vertices = mo_take(arena, blocks, rank, rank),
        .inverses = mo_take(arena, blocks, rank, rank),
        .small = mo_take(arena, 1, 1, rank),
        .work = mo_take(arena, 1, 1, mo_lanes_work(rank, rank)),
    };
}

void mo_factored_slide(mo_factored *f, const double *history)
{
    mo_lq(f->rank, f->columns, history, mo_ring_turn(&f->triangles), mo_ring_turn(&f->bases),
          f->small);
}

mo_status mo_factored_solve(mo_factored *f, const double *left, const double *radii)
{
    const mo_int r = f->rank;
    mo_lq(r, f->rows, left, f->triangle, f->basis, f->small);
    for (mo_int b = 0; b < f->blocks; b++)
        mo_atb(r, r, r, f->triangle, r, mo_ring_at(&f->triangles, b), r, 0, f->cores + b * r * r,
               r);
    f->gradient_norm = mo_norm(f->blocks * r * r, f->cores);
    if (!isfinite(f->gradient_norm))
        return MO_OVERFLOW;
    mo_spectra job = {MO_VERTEX, f->blocks, r,     r,           r * r,      r,
                      1,         f->cores,  radii, f->vertices, f->inverses};
    return mo_cpu->map_spectra(&job, f->work) ? MO_OK : MO_NO_CONVERGENCE;
}

double mo_factored_vertex(const mo_factored *f, mo_int b, double *on_basis, double *on_window,
                          double *small)
{
    const mo_int r = f->rank;
    const double *vertex = f->vertices + b * r * r;
    mo_atb(r, f->rows, r, vertex, r, f->basis, f->rows, 0, on_basis, f->rows);
    mo_ab(r, r, r, f->triangle, r, f->inverses + b * r * r, r, 0, small, r);
    mo_ab(r, f->rows, r, small, r, f->basis, f->rows, 0, on_window, f->rows);
    return mo_dot(r * r, vertex, vertex);
}

void mo_factored_visit(mo_factored *f, mo_visitor *visitor)
{
    mo_visit_ring(visitor, "deferred.bases", &f->bases);
    mo_visit_ring(visitor, "deferred.triangles", &f->triangles);
}
