/* The spectral ball's oracle for a gradient whose block b is L' W_b. L (rank x rows) is common to
 * all blocks, and W_b (rank x columns) is rows b, b + 1, ... of a signal's history, newest first.
 *
 * With L = T Q and W_b = T_b Q_b, where Q and Q_b have orthonormal rows, the vertex is
 * Q' vertex(T' T_b) Q_b: a decomposition of side `rank`, whatever the size of the blocks. The
 * windows slide, so W_b is the W_0 of b steps ago, and a step factors one new window. */
#ifndef MO_FACTORED_H
#define MO_FACTORED_H

#include "base/state.h"

typedef struct {
    mo_int blocks, rank, rows, columns;
    mo_ring bases, triangles; /* Q_b and T_b by age */
    mo_int ahead;             /* rows newer than its window that each basis is multiplied with */
    mo_ring newer;            /* those products, newest first, by the basis's age */
    double *basis, *triangle; /* Q and T */
    double *cores, *vertices, *windowed, *small, *work;
    double gradient_norm;
} mo_factored;

/* `ahead` + 1 bases outlive the last block that uses them. */
void mo_factored_init(mo_factored *f, mo_arena *arena, mo_int blocks, mo_int rank, mo_int rows,
                      mo_int columns, mo_int ahead);

/* Call once a step, with the history that has gained a row. */
void mo_factored_slide(mo_factored *f, const double *history);

/* Does the small decompositions of all blocks. */
mo_status mo_factored_solve(mo_factored *f, const double *left, const double *radii);

/* Block b of the vertex, as on_basis' Q_b and as on_window' W_b; both are rank x rows. The second
 * form loses as many digits as the block's kept singular values span. `images` gets the block times
 * each row of the history from b - ahead, or from the newest, to the end of W_b. Returns the
 * squared Frobenius norm. `small` is (ahead + rank) x rank of workspace. */
double mo_factored_vertex(const mo_factored *f, mo_int b, double *on_basis, double *on_window,
                          double *images, double *small);

void mo_factored_visit(mo_factored *f, mo_visitor *visitor, const double *history);

#endif
