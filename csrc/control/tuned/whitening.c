#include "control/tuned/whitening.h"

#include <math.h>

#include "linalg/linalg.h"

#define RETENTION 0.997 /* the share of the covariance that a round keeps */
#define PRIOR 20.0      /* the first covariance, in examples of norm 1 for each direction */

void mo_whitening_init(mo_whitening *w, mo_arena *arena, mo_int width, mo_int memory, mo_int groups,
                       const double *channels)
{
    const mo_int side = width / groups * memory;
    *w = (mo_whitening){
        .width = width,
        .memory = memory,
        .groups = groups,
        .side = side,
        .channels = channels,
        .inverses = mo_take(arena, groups, side, side),
        .examples = mo_take(arena, 2, memory, width),
        .images = mo_take(arena, 2, memory, width),
        .scaled = mo_take(arena, 1, 4, side),
        .products = mo_take(arena, 1, groups, 3),
    };
    for (mo_int row = 0; !arena->failed && row < groups * side; row++)
        w->inverses[row * side + row % side] = 1 / PRIOR;
}

/* Inside, a vector is ordered by channel and then by lag, so that each group is adjacent. */
double mo_whitening_measure(mo_whitening *w, const double *first, const double *second)
{
    const mo_int H = w->memory, d = w->width, n = H * d;
    for (mo_int c = 0; c < d; c++)
        for (mo_int b = 0; b < H; b++) {
            w->examples[c * H + b] = w->channels[c] * first[b * d + c];
            w->examples[n + c * H + b] = w->channels[c] * second[b * d + c];
        }
    return mo_dot(n, w->examples, w->examples);
}

/* One group's two updates. Both factors of the product are the same numbers, which keeps the
 * inverse exactly symmetric, and so keeps rounding errors from growing. */
static void update_group(mo_whitening *w, mo_int g, double second_weight)
{
    const mo_int m = w->side, n = w->groups * m;
    const double *p = w->products + 3 * g, *image = w->images + g * m;
    const double keep = 1 / RETENTION, first = 1 / (1 + p[0]), overlap = first * p[1];
    const double second = second_weight / (1 + second_weight * fmax(p[2] - overlap * p[1], 0));
    double *left = w->scaled, *right = left + 2 * m;
    const double a = sqrt(keep * first), b = sqrt(keep * second);
    for (mo_int k = 0; k < m; k++) {
        left[k] = -(right[k] = a * image[k]);
        left[m + k] = -(right[m + k] = b * (image[n + k] - overlap * image[k]));
    }
    mo_atb(m, m, 2, left, m, right, m, keep, w->inverses + g * m * m, m);
}

double mo_whitening_update(mo_whitening *w, double weight, double share, double *gains)
{
    const mo_int H = w->memory, d = w->width, m = w->side, n = H * d;
    const double root = sqrt(weight);
    double p[3] = {0, 0, 0}; /* the examples' inner products in the metric */
    mo_scale(n, root, w->examples, w->examples);
    for (mo_int g = 0; g < w->groups; g++) {
        double *example = w->examples + g * m, *image = w->images + g * m, both[4];
        mo_abt(2, m, m, example, n, w->inverses + g * m * m, m, image, n);
        mo_abt(2, 2, m, example, n, image, n, both, 2);
        p[0] += w->products[3 * g] = fmax(both[0], 0);
        p[1] += w->products[3 * g + 1] = both[1];
        p[2] += w->products[3 * g + 2] = fmax(both[3], 0);
    }
    const double s = share == 0 ? 1 : p[2] > 1e-280 ? share / (1 - share) / p[2] : 0;
    for (mo_int g = 0; g < w->groups; g++)
        update_group(w, g, s);

    /* The two examples are solved for together: gains = (1 / weights + products)^-1 images. */
    const double det = (1 + p[0]) * (1 + s * p[2]) - s * p[1] * p[1];
    const double mix[4] = {root * (1 + s * p[2]) / det, -root * s * p[1] / det, -s * p[1] / det,
                           s * (1 + p[0]) / det};
    for (mo_int c = 0; c < d; c++)
        for (mo_int b = 0; b < H; b++) {
            const double x = w->images[c * H + b], y = w->images[n + c * H + b];
            gains[b * d + c] = w->channels[c] * (mix[0] * x + mix[1] * y);
            gains[n + b * d + c] = w->channels[c] * (mix[2] * x + mix[3] * y);
        }
    return p[0] / (1 + p[0]);
}

void mo_whitening_visit(mo_whitening *w, mo_visitor *visitor)
{
    mo_visit_rows(visitor, "whitening.inverses", w->inverses, w->groups * w->side, w->side,
                  w->side);
}
