#include "sets/spectral.h"

#include <math.h>

#include "linalg/lapack.h"
#include "linalg/linalg.h"

/* The lanes take a matrix up to these sides and this size; LAPACK is faster beyond. */
enum { LANES_SVD_SIDE = 32, LANES_EIGH_SIDE = 48, LANES_SIZE = 32768, LONE_SIDE = 10 };

/* A projection through X X' is accurate to rounding times (|X| / radius)^2. Beyond this ratio,
 * in the Frobenius norm per singular value, it takes an SVD of X. */
#define GRAM_REACH 16.0

typedef struct {
    mo_set set;
    mo_int blocks, m, n, k;
    double *radii, *work, *grams, *copy;
    bool lanes_svd, lanes_eigh;
    mo_decomposition lapack;
    double *queue[MO_MAX_LANES]; /* matrices whose Gram matrices wait in `grams` */
    mo_int queued;
} spectral_ball;

static mo_status map_by_lapack(spectral_ball *s, mo_map map, const double *in, double radius,
                               double *out)
{
    mo_decomposition *d = &s->lapack;
    double size;
    MO_TRY(mo_svd(d, in, &size));
    for (mo_int i = 0; i < s->k; i++) {
        double value = map == MO_CLIP ? fmin(d->values[i] * size, radius)
                       : d->values[i] > MO_RANK_CUTOFF * d->values[0] ? -radius
                                                                      : 0;
        mo_scale(s->n, value, d->vt + i * s->n, d->vt + i * s->n);
    }
    mo_blas_product(false, false, s->m, s->n, s->k, 1, d->u, d->vt, 0, out);
    return MO_OK;
}

static mo_status map_blocks(spectral_ball *s, mo_map map, mo_int count, const double *in,
                            const double *radii, double *out)
{
    const mo_int size = s->m * s->n;
    const bool wide = s->m <= s->n;
    if (s->lanes_svd) {
        mo_spectra job = {map, count, s->k, size / s->k, size, wide ? s->n : 1, wide ? 1 : s->n,
                          in,  radii, out,  NULL};
        return mo_cpu->map_spectra(&job, s->work) ? MO_OK : MO_NO_CONVERGENCE;
    }
    for (mo_int b = 0; b < count; b++)
        MO_TRY(map_by_lapack(s, map, in + b * size, radii[b], out + b * size));
    return MO_OK;
}

static mo_status lmo(mo_set *set, const double *gradient, double *vertex)
{
    spectral_ball *s = (spectral_ball *)set;
    const mo_int size = s->m * s->n;
    if (s->k > 1)
        return map_blocks(s, MO_VERTEX, s->blocks, gradient, s->radii, vertex);
    for (mo_int b = 0; b < s->blocks; b++)
        mo_normalise(size, gradient + b * size, -s->radii[b], vertex + b * size);
    return MO_OK;
}

/* The smaller Gram matrix of X / radius. */
static void form_gram(spectral_ball *s, const double *x, double radius, double *gram)
{
    const mo_int m = s->m, n = s->n;
    mo_scale(m * n, 1 / radius, x, s->copy);
    if (!s->lanes_eigh)
        mo_blas_gram(m, n, 1, s->copy, gram);
    else if (m <= n)
        mo_abt(m, m, n, s->copy, n, s->copy, n, gram, m);
    else
        mo_atb(n, n, m, s->copy, n, s->copy, n, 0, gram, n);
}

/* Whether the Frobenius norm or Gershgorin's discs show that no eigenvalue exceeds 1. */
static bool plainly_inside(mo_int k, const double *gram)
{
    if (mo_dot(k * k, gram, gram) <= 1)
        return true;
    for (mo_int i = 0; i < k; i++) {
        double sum = 0;
        for (mo_int j = 0; j < k; j++)
            sum += fabs(gram[i * k + j]);
        if (sum > 1)
            return false;
    }
    return true;
}

static mo_status shrink_queue(spectral_ball *s)
{
    const mo_int m = s->m, n = s->n, k = s->k, count = s->queued;
    s->queued = 0;
    if (!mo_cpu->shrinkage(count, k, s->grams, s->work))
        return MO_NO_CONVERGENCE;
    for (mo_int i = 0; i < count; i++) {
        const double *factor = s->grams + i * k * k;
        mo_copy(m * n, s->queue[i], s->copy);
        if (m <= n)
            mo_ab(m, n, k, factor, k, s->copy, n, 0, s->queue[i], n);
        else
            mo_ab(m, n, k, s->copy, n, factor, k, 0, s->queue[i], n);
    }
    return MO_OK;
}

/* Subtracts the excess along the singular vectors that have one. */
static mo_status shrink_by_lapack(spectral_ball *s, double *x, double radius)
{
    const mo_int m = s->m, n = s->n, k = s->k;
    if (!mo_eigh(&s->lapack, s->grams))
        return map_by_lapack(s, MO_CLIP, x, radius, x);
    mo_int inside = k;
    while (inside > 0 && s->lapack.values[inside - 1] > 1)
        inside--;
    const mo_int count = k - inside;
    double *vectors = s->grams + inside * k;
    for (mo_int i = 0; i < count; i++)
        mo_scale(k, sqrt(1 - 1 / sqrt(s->lapack.values[inside + i])), vectors + i * k,
                 vectors + i * k);
    if (count && m <= n) {
        mo_blas_product(false, false, count, n, k, 1, vectors, x, 0, s->copy);
        mo_blas_product(true, false, m, n, count, -1, vectors, s->copy, 1, x);
    } else if (count) {
        mo_blas_product(false, true, m, count, k, 1, x, vectors, 0, s->copy);
        mo_blas_product(false, false, m, n, count, -1, s->copy, vectors, 1, x);
    }
    return MO_OK;
}

static mo_status project_block(spectral_ball *s, double *x, double radius)
{
    const mo_int size = s->m * s->n, k = s->k;
    const double norm = mo_norm(size, x);
    if (norm <= radius)
        return MO_OK;
    if (k == 1 || radius == 0) {
        mo_normalise(size, x, radius, x);
        return MO_OK;
    }
    if (norm > GRAM_REACH * sqrt((double)k) * radius || !isnormal(1 / radius))
        return map_blocks(s, MO_CLIP, 1, x, &radius, x);
    double *gram = s->grams + s->queued * k * k;
    form_gram(s, x, radius, gram);
    if (plainly_inside(k, gram))
        return MO_OK;
    if (!s->lanes_eigh)
        return shrink_by_lapack(s, x, radius);
    s->queue[s->queued++] = x;
    return s->queued == mo_cpu->lanes ? shrink_queue(s) : MO_OK;
}

static mo_status project(mo_set *set, double *points, mo_int count, mo_int stride)
{
    spectral_ball *s = (spectral_ball *)set;
    s->queued = 0;
    for (mo_int i = 0; i < count; i++) /* one expert's blocks need about as many sweeps */
        for (mo_int b = 0; b < s->blocks; b++)
            MO_TRY(project_block(s, points + i * stride + b * s->m * s->n, s->radii[b]));
    return s->queued ? shrink_queue(s) : MO_OK;
}

mo_set *mo_spectral_ball(mo_arena *arena, mo_int blocks, mo_int rows, mo_int columns,
                         const double *radii)
{
    const mo_int k = mo_min(rows, columns), n = mo_max(rows, columns);
    const bool fills_lanes = blocks > 2 || k <= LONE_SIDE;
    spectral_ball ball = {
        .set = {blocks * rows * columns, lmo, project},
        .blocks = blocks,
        .m = rows,
        .n = columns,
        .k = k,
        .lanes_svd = fills_lanes && k <= LANES_SVD_SIDE && k * n <= LANES_SIZE,
        .lanes_eigh = fills_lanes && k <= LANES_EIGH_SIDE,
        .radii = mo_take(arena, 1, 1, blocks),
        .copy = mo_take(arena, 1, k, n),
    };
    ball.grams = mo_take(arena, ball.lanes_eigh ? MO_MAX_LANES : 1, k, k);
    if (ball.lanes_eigh)
        ball.work = mo_take(arena, 1, k, mo_lanes_work(k, ball.lanes_svd ? n : k));
    if (!ball.lanes_svd)
        mo_decomposition_init(&ball.lapack, arena, rows, columns);
    spectral_ball *s = mo_take_bytes(arena, sizeof ball);
    if (arena->failed)
        return NULL;
    mo_copy(blocks, radii, ball.radii);
    *s = ball;
    return &s->set;
}

const double *mo_spectral_radii(const mo_set *set)
{
    return set->lmo == lmo ? ((const spectral_ball *)set)->radii : NULL;
}
