#include "control/tuned/whitening.h"

#include <math.h>

#include "linalg/linalg.h"

#define RETENTION 0.998 /* the share of the covariance that a round keeps */
#define PRIOR 10.0      /* the first covariance, in examples of norm 1 for each direction */

static mo_int inverse_rows(const mo_whitening *w)
{
    return w->groups == 1 ? w->side : w->side * (w->side + 1) / 2;
}

void mo_whitening_init(mo_whitening *w, mo_arena *arena, mo_int du, mo_int width, mo_int memory,
                       mo_int groups, const double *relevance)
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
        .relevance = relevance,
        .du = du,
        .gains_apart = groups == 1 ? pitch : memory * width,
        .sums = mo_take(arena, 1, 3, relevance ? du : 1),
    };
    w->gains = groups == 1 ? w->images : mo_take(arena, 2, memory, width);
    double counted = relevance ? 0 : (double)groups; /* the groups that an input learns from */
    for (mo_int k = 0; relevance && k < du * groups; k++)
        counted += relevance[k] / (double)du;
    w->inverses = mo_take(arena, 1, inverse_rows(w), pitch);
    for (mo_int i = 0; !arena->failed && i < side; i++) {
        double *diagonal = w->inverses + (groups == 1 ? i * pitch + i : i * (i + 3) / 2 * pitch);
        for (mo_int g = 0; g < groups; g++)
            diagonal[g] = RETENTION / PRIOR * ((double)groups / mo_most(counted, 1));
    }
}

double mo_whitening_measure(mo_whitening *w, const double *first, const double *second)
{
    const mo_int length = w->length, pitch = mo_padded(length);
    for (mo_int row = 0; row < w->rows; row++) {
        mo_copy(length, first + row * length, w->examples + row * pitch);
        mo_copy(length, second + row * length, w->examples + (w->rows + row) * pitch);
    }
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

static mo_int solved_rows(const mo_whitening *w) { return w->relevance ? w->du : 1; }

double mo_whitening_update(mo_whitening *w, double weight, double share)
{
    const mo_int G = w->groups, apart = mo_padded(G), n = solved_rows(w);
    mo_cpu->symmetric(&(mo_symmetric){G, w->side, w->inverses, 1 / RETENTION, w->pending,
                                      w->examples, w->images, w->products});
    if (G > 1)
        mo_copy_rows(2 * w->rows, w->length, w->images, mo_padded(w->length), w->gains, w->length);
    double xx = 0, xy = 0, yy = 0; /* the examples' inner products in the metric */
    for (double *p = w->products; p < w->products + G; p++) {
        xx += p[0] = mo_most(p[0], 0);
        xy += p[apart];
        yy += p[2 * apart] = mo_most(p[2 * apart], 0);
    }
    if (w->relevance) {
        mo_abt(3, n, G, w->products, apart, w->relevance, G, w->sums, n);
        yy = mo_largest(n, w->sums + 2 * n);
    } else {
        w->sums[0] = xx, w->sums[1] = xy, w->sums[2] = yy;
    }
    w->first = weight, w->second = share == 0 ? 1 : yy > 1e-280 ? share / (1 - share) / yy : 0;
    plan_updates(w, weight, w->second);
    double removed = 0;
    for (mo_int i = 0; i < n; i++)
        removed += weight * w->sums[i] / (1 + weight * w->sums[i]);
    return n > 1 ? removed / (double)n : removed;
}

/* The two examples are solved for together, by the inverse of 1 / weights + products. */
void mo_whitening_solve(const mo_whitening *w, double *errors)
{
    const mo_int n = solved_rows(w), each = w->relevance ? 1 : w->du;
    const double a = w->first, b = w->second;
    for (mo_int i = 0; i < n; i++) {
        const double xx = 1 + a * w->sums[i], xy = w->sums[n + i], yy = 1 + b * w->sums[2 * n + i];
        const double det = xx * yy - (a * xy) * (b * xy);
        const double first = a * yy / det, second = b * xx / det, cross = -(a * xy) * b / det;
        for (double *x = errors + i; x < errors + i + each; x++) {
            const double y = x[w->du];
            x[w->du] = cross * *x + second * y;
            *x = first * *x + cross * y;
        }
    }
}

void mo_whitening_visit(mo_whitening *w, mo_visitor *visitor)
{
    const mo_int length = w->length, pitch = mo_padded(length);
    mo_visit_rows(visitor, "whitening.inverses", w->inverses, inverse_rows(w), length, pitch);
    mo_visit_rows(visitor, "whitening.pending", w->pending, 2 * w->rows, length, pitch);
}
