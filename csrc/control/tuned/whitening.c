#include "control/tuned/whitening.h"

#include <math.h>

#include "linalg/linalg.h"

#define RETENTION 0.997 /* the share of the covariance that a round keeps */
#define PRIOR 20.0      /* the first covariance, in examples of norm 1 for each direction */

void mo_whitening_init(mo_whitening *w, mo_arena *arena, mo_int width, mo_int memory, mo_int groups)
{
    const mo_int side = width / groups * memory, pitch = mo_padded(side);
    *w = (mo_whitening){
        .width = width,
        .memory = memory,
        .groups = groups,
        .side = side,
        .inverses = mo_take(arena, groups, side, pitch),
        .pending = mo_take(arena, groups, 2, pitch),
        .examples = mo_take(arena, groups, 2, pitch),
        .images = mo_take(arena, groups, 2, pitch),
        .ordered = mo_take(arena, 2, memory, width),
        .products = mo_take(arena, 1, groups, 3),
    };
    for (mo_int row = 0; !arena->failed && row < groups * side; row++)
        w->inverses[row * pitch + row % side] = RETENTION / PRIOR;
}

double mo_whitening_measure(mo_whitening *w, const double *first, const double *second)
{
    const mo_int G = w->groups, m = w->side, pitch = mo_padded(m);
    if (G == 1) {
        mo_copy(m, first, w->examples);
        mo_copy(m, second, w->examples + pitch);
    } else {
        mo_transpose(m, G, first, G, w->examples, 2 * pitch);
        mo_transpose(m, G, second, G, w->examples + pitch, 2 * pitch);
    }
    return mo_dot(G * m, first, first);
}

/* Sets a group's two updates, given its examples' inner products in the metric. */
static void plan_updates(mo_whitening *w, mo_int g, const double *p, double root,
                         double second_weight)
{
    const mo_int m = mo_padded(w->side);
    const double *image = w->images + 2 * g * m;
    const double keep = 1 / RETENTION, first = 1 / (1 + p[0]), overlap = first * p[1];
    const double second = second_weight / (1 + second_weight * fmax(p[2] - overlap * p[1], 0));
    const double a = sqrt(keep * first), b = sqrt(keep * second);
    double *pending = w->pending + 2 * g * m;
    mo_scale(m, a * root, image, pending);
    mo_combine(m, b, image + m, -b * overlap * root, image, pending + m);
}

double mo_whitening_update(mo_whitening *w, double weight, double share, double *gains)
{
    const mo_int H = w->memory, d = w->width, m = mo_padded(w->side), n = H * d;
    const double root = sqrt(weight);
    double p[3] = {0, 0, 0}; /* the examples' inner products in the metric */
    for (mo_int g = 0; g < w->groups; g++) {
        double *example = w->examples + 2 * g * m, *image = w->images + 2 * g * m, both[4];
        mo_cpu->symmetric(&(mo_symmetric){w->side, w->inverses + g * w->side * m, 1 / RETENTION,
                                          w->pending + 2 * g * m, example, image});
        mo_abt(2, 2, m, example, m, image, m, both, 2);
        p[0] += w->products[3 * g] = weight * fmax(both[0], 0);
        p[1] += w->products[3 * g + 1] = root * both[1];
        p[2] += w->products[3 * g + 2] = fmax(both[3], 0);
    }
    const double s = share == 0 ? 1 : p[2] > 1e-280 ? share / (1 - share) / p[2] : 0;
    for (mo_int g = 0; g < w->groups; g++)
        plan_updates(w, g, w->products + 3 * g, root, s);

    /* The two examples are solved for together: gains = (1 / weights + products)^-1 images. */
    const double det = (1 + p[0]) * (1 + s * p[2]) - s * p[1] * p[1],
                 cross = -root * s * p[1] / det;
    const double first = weight * (1 + s * p[2]) / det, second = s * (1 + p[0]) / det;
    const double *x = w->images, *y = x + m;
    if (w->groups > 1) { /* back in the order of the features */
        mo_transpose(d, H, x, 2 * m, w->ordered, d);
        mo_transpose(d, H, y, 2 * m, w->ordered + n, d);
        x = w->ordered, y = x + n;
    }
    mo_combine(n, first, x, cross, y, gains);
    mo_combine(n, cross, x, second, y, gains + n);
    return p[0] / (1 + p[0]);
}

void mo_whitening_visit(mo_whitening *w, mo_visitor *visitor)
{
    const mo_int side = w->side, pitch = mo_padded(side);
    mo_visit_rows(visitor, "whitening.inverses", w->inverses, w->groups * side, side, pitch);
    mo_visit_rows(visitor, "whitening.pending", w->pending, 2 * w->groups, side, pitch);
}
