/* With S = Q T Q' and a tridiagonal T, the root is P' P for P = T^-1/4 Q'. A rational function
 * gives that by tridiagonal solves, so only the weak eigenvectors are ever computed. */
#include "linalg/root.h"

#include <float.h>

#include "linalg/linalg.h"

/* On [0.0015, 1], which holds MO_WEAK^2, x^-1/4 is CONSTANT plus the sum of weight / (x + shift),
 * to rounding. The function interpolates at the 33 points dn^2((2 j + 1) K / 66) of the parameter
 * 1 - 0.0015, which are Zolotarev's. */
#define CONSTANT 0.3128995004063931
static const struct {
    double shift, weight;
} POLES[] = {{4.8860817940843775e-05, 0.0004088040589273842},
             {0.00033792594571720495, 0.0007331527138084253},
             {0.0009796047367290847, 0.0011138034010650837},
             {0.0021829752764330403, 0.0016605614099857815},
             {0.004341143688130794, 0.0024867471563841657},
             {0.008163043706141033, 0.003753086405069819},
             {0.0149164832617564, 0.005707004605517388},
             {0.026880326582490385, 0.008745387056688696},
             {0.048212922681449985, 0.013533299308736315},
             {0.08671573494168484, 0.02125676443999188},
             {0.15773601206621862, 0.034231167197464406},
             {0.2939338538684628, 0.057584943397193625},
             {0.5742556479369881, 0.10480739410197176},
             {1.2332318182526991, 0.22118339981844598},
             {3.264759964674328, 0.6331968499360964},
             {15.822096533491248, 4.074628408290037}};

enum { POLE_COUNT = sizeof POLES / sizeof *POLES, STRIP = 32 };

/* The pivots of T + shift I, where T is its diagonal followed by its subdiagonal. Returns how many
 * are negative, which is the number of eigenvalues under -shift. */
static int find_pivots(mo_int k, const double *t, double shift, double *pivots)
{
    int negative = 0;
    for (mo_int i = 0; i < k; i++) {
        const double pivot = t[i] + shift - (i ? t[k + i - 1] * t[k + i - 1] / pivots[i - 1] : 0);
        pivots[i] = pivot ? pivot : DBL_EPSILON;
        negative += pivot < 0;
    }
    return negative;
}

/* Whether the rows of Z are T's eigenvectors to rounding, which LAPACK can miss in a cluster. */
static bool accurate(mo_int k, const double *t, mo_int count, const double *values, const double *z)
{
    for (mo_int j = 0; j < count; j++, z += k) {
        double square = 0;
        for (mo_int i = 0; i < k; i++) {
            const double residual = (t[i] - values[j]) * z[i] + (i ? t[k + i - 1] * z[i - 1] : 0) +
                                    (i + 1 < k ? t[k + i] * z[i + 1] : 0);
            square += residual * residual;
        }
        if (!(sqrt(square) < 16 * DBL_EPSILON))
            return false;
    }
    return true;
}

/* P = scale T^-1/4 P, in strips of columns that stay in the cache. */
static void apply_poles(mo_int k, const double *t, double scale, double *p, double *work)
{
    double *x = work, *y = x + k * STRIP, *sum = y + k * STRIP, *reciprocals = sum + k * STRIP;
    for (int pole = 0; pole < POLE_COUNT; pole++)
        find_pivots(k, t, POLES[pole].shift, reciprocals + pole * k);
    for (mo_int i = 0; i < POLE_COUNT * k; i++)
        reciprocals[i] = 1 / reciprocals[i];
    for (mo_int first = 0; first < k; first += STRIP) {
        const mo_int n = mo_min(STRIP, k - first);
        mo_copy_rows(k, n, p + first, k, x, n);
        mo_scale(k * n, scale * CONSTANT, x, sum);
        for (int pole = 0; pole < POLE_COUNT; pole++) {
            const double *r = reciprocals + pole * k, *below = t + k;
            mo_scale(n, r[0], x, y);
            for (mo_int i = 1; i < k; i++)
                mo_combine(n, r[i], x + i * n, -below[i - 1] * r[i], y + (i - 1) * n, y + i * n);
            for (mo_int i = k - 2; i >= 0; i--)
                mo_combine(n, 1, y + i * n, -below[i] * r[i], y + (i + 1) * n, y + i * n);
            mo_combine(k * n, 1, sum, scale * POLES[pole].weight, y, sum);
        }
        mo_copy_rows(k, n, sum, n, p + first, k);
    }
}

bool mo_strong_root(mo_decomposition *d, double *s, double *top, int *weak, double *vectors)
{
    const mo_int k = d->k;
    double *t = d->vt, *z = t + 3 * k, *p = d->copy;
    const double size = mo_largest(k * k, s);
    mo_scale(k * k, 1 / size, s, p);
    mo_tridiagonalise(d, p, t);
    if (!mo_tridiagonal_eigh(d, t, d->k - 1, 1, z))
        return false;
    mo_scale(2 * k - 1, 1 / d->values[0], t, t);
    *top = sqrt(size * d->values[0]);
    *weak = find_pivots(k, t, -MO_WEAK * MO_WEAK, d->work);
    if (*weak > k / 8 || (*weak && !mo_tridiagonal_eigh(d, t, 0, *weak, z)) ||
        !accurate(k, t, *weak, d->values, z))
        return false;
    mo_tridiagonal_basis(d, p, t);
    if (*weak) {
        mo_blas_product(false, false, *weak, k, k, 1, z, p, 0, vectors);
        mo_blas_product(true, false, k, k, *weak, -1, z, vectors, 1, p);
    }
    apply_poles(k, t, 1 / sqrt(*top), p, d->work);
    mo_blas_column_gram(k, k, p, s);
    return true;
}
