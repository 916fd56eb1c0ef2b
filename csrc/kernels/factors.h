/* The oracle for a gradient that comes as a product of two triangles, one in each lane. */
#include <float.h>

#include "kernels/polar.h"

/* Loads lower triangles, scaled to a largest entry of 1, and their inverses. */
static vec load_triangles(mo_int k, const double *in, mo_int count, vec *l, vec *inverse)
{
    to_lanes(k * k, in, 1, k * k, count, l);
    vec size = vset(DBL_MIN);
    for (mo_int i = 0; i < k; i++) {
        vec most = vzero();
        for (mo_int j = 0; j <= i; j++)
            most = vmax(most, vabs(l[i * k + j]));
        size = vmax(size, most);
    }
    const vec scale = vdiv(vset(1), size);
    for (mo_int i = 0; i < k; i++) {
        lane_scale(i + 1, scale, l + i * k, l + i * k);
        invert_row(k, i, l, vdiv(vset(1), l[i * k + i]), inverse);
    }
    return size;
}

/* The inverse that the Newton step needs is a product of the factors' inverses, which is accurate
 * unless it is much smaller than they are. */
static bool vertices_of_products(const mo_triangles *p, double *work)
{
    const mo_int k = p->k, area = k * k;
    vec *shared = (vec *)work, *shared_inverse = shared + area, *inverse = shared_inverse + area;
    vec *x = inverse + area, *own = x + area, *turned = own + area, *line = turned + area;
    const vec shared_size = load_triangles(k, p->shared, 1, own, shared_inverse);
    const vec shared_square = triangle_square(k, shared_inverse);
    for (mo_int i = 0; i < k; i++)
        for (mo_int j = 0; j <= i; j++)
            shared[j * k + i] = own[i * k + j];
    for (mo_int start = 0; start < p->count; start += LANES) {
        const mo_int count = mo_min(LANES, p->count - start);
        const vec size = load_triangles(k, p->own + start * area, count, own, inverse);
        for (mo_int i = 0; i < k; i++) {
            mix_rows(k - i, k, shared + i * k + i, own + i * k, k, x + i * k);
            dot_rows(k, i + 1, shared_inverse + i * k, inverse, k, turned + i * k);
        }
        const vec square = lane_square(area, x), inverse_square = lane_square(area, turned);
        const vec bound = vmul(shared_square, triangle_square(k, inverse));
        const vec norm = vmul(vmul(shared_size, size), vmul(square, vrsqrt(square)));
        newton_step step;
        if (!all_less(bound, vmul(vset(1e4), inverse_square)) || !all_less(vset(1e-280), norm) ||
            !plan_newton(square, inverse_square, &step))
            return false;
        for (mo_int l = 0; l < area; l++)
            x[l] = vfma(step.direct, x[l], vmul(step.inverted, turned[l]));
        halley_steps(k, step.next, vnegate(vload_n(p->radii + start, count)), x, own);
        vstore_n(p->norms + start, norm, count);
        from_lanes(area, x, count, p->vertices + start * area, 1, area);
        store_left(k, x, inverse, size, count, p->left + start * area, line);
    }
    return true;
}
