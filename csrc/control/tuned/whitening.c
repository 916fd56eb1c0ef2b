#include "control/tuned/whitening.h"

#include <math.h>

#include "linalg/linalg.h"

#define RETENTION 0.998 /* the share of the covariance that a round keeps */
#define PRIOR 10.0      /* the first covariance, in examples of norm 1 for each direction */

static mo_int inverse_rows(const mo_whitening *w)
{
    return w->groups == 1 ? w->side : w->side * (w->side + 1) / 2;
}

void mo_whitening_init(mo_whitening *w, mo_arena *arena, mo_int width, mo_int memory, mo_int groups)
{
    const mo_int side = width / groups * memory, rows = groups == 1 ? 1 : side;
    const mo_int length = width * memory / rows, pitch = mo_padded(length);
    *w = (mo_whitening){
        .width = width,
        .memory = memory,
        .groups = groups,
        .side = side,
        .rows = rows,
        .length = length,
        .pending = mo_take(arena, 2, rows, pitch),
        .examples = mo_take(arena, 2, rows, pitch),
        .images = mo_take(arena, 2, rows, pitch),
        .products = mo_take(arena, 1, 3, mo_padded(groups)),
    };
    w->inverses = mo_take(arena, 1, inverse_rows(w), pitch);
    for (mo_int i = 0; !arena->failed && i < side; i++) {
        double *diagonal = w->inverses + (groups == 1 ? i * pitch + i : i * (i + 3) / 2 * pitch);
        for (mo_int g = 0; g < groups; g++)
            diagonal[g] = RETENTION / PRIOR;
    }
}

double mo_whitening_measure(mo_whitening *w, const double *first, const double *second)
{
    const mo_int length = w->length, pitch = mo_padded(length);
    mo_copy_rows(w->rows, length, first, length, w->examples, pitch);
    mo_copy_rows(w->rows, length, second, length, w->examples + w->rows * pitch, pitch);
    return mo_dot(w->rows * length, first, first);
}

/* Sets each group's two updates, from its examples' inner products in the metric. Both factors of
 * an update are the same numbers, which keeps the inverse exactly symmetric. */
static void plan_updates(mo_whitening *w, double weight, double second_weight)
{
    const mo_int G = w->groups, pitch = mo_padded(w->length), n = w->rows * pitch;
    double *a = w->products, *b = a + mo_padded(G), *c = b + mo_padded(G);
    for (mo_int g = 0; g < G; g++) {
        const double first = weight / (1 + weight * a[g]), overlap = first * b[g];
        const double left = mo_most(c[g] - overlap * b[g], 0);
        a[g] = sqrt(first / RETENTION);
        c[g] = sqrt(second_weight / RETENTION / (1 + second_weight * left));
        b[g] = -c[g] * overlap;
    }
    if (G == 1) {
        mo_scale(n, *a, w->images, w->pending);
        mo_combine(n, *b, w->images, *c, w->images + n, w->pending + n);
        return;
    }
    for (mo_int at = 0; at < n; at += pitch) {
        const double *x = w->images + at, *y = x + n;
        double *restrict first = w->pending + at, *restrict second = first + n;
        for (mo_int g = 0; g < G; g++)
            first[g] = a[g] * x[g], second[g] = b[g] * x[g] + c[g] * y[g];
    }
}

double mo_whitening_update(mo_whitening *w, double weight, double share, double *gains)
{
    const mo_int length = w->length, pitch = mo_padded(length), apart = mo_padded(w->groups);
    mo_cpu->symmetric(&(mo_symmetric){w->groups, w->side, w->inverses, 1 / RETENTION, w->pending,
                                      w->examples, w->images, w->products});
    double xx = 0, xy = 0, yy = 0; /* the examples' inner products in the metric */
    for (double *p = w->products; p < w->products + w->groups; p++) {
        xx += p[0] = mo_most(p[0], 0);
        xy += p[apart];
        yy += p[2 * apart] = mo_most(p[2 * apart], 0);
    }
    const double s = share == 0 ? 1 : yy > 1e-280 ? share / (1 - share) / yy : 0;
    plan_updates(w, weight, w->second = s);

    /* The two examples are solved for together: gains = (1 / weights + products)^-1 images. */
    const double own = weight * xx, det = (1 + own) * (1 + s * yy) - (weight * xy) * (s * xy);
    const double first = weight * (1 + s * yy) / det, second = s * (1 + own) / det;
    const double cross = -(weight * xy) * s / det;
    for (mo_int row = 0; row < w->rows; row++) {
        const double *x = w->images + row * pitch, *y = x + w->rows * pitch;
        mo_combine(length, first, x, cross, y, gains + row * length);
        mo_combine(length, cross, x, second, y, gains + (w->rows + row) * length);
    }
    return own / (1 + own);
}

void mo_whitening_visit(mo_whitening *w, mo_visitor *visitor)
{
    const mo_int length = w->length, pitch = mo_padded(length);
    mo_visit_rows(visitor, "whitening.inverses", w->inverses, inverse_rows(w), length, pitch);
    mo_visit_rows(visitor, "whitening.pending", w->pending, 2 * w->rows, length, pitch);
}
