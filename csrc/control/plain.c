/* Plain feedback, centred on the reference. */
#include "control/controller.h"

#include "linalg/linalg.h"

static void choose(mo_controller *c, double *u)
{
    mo_combine(c->spec.dx, 1, c->pair, -1, c->origin, c->work);
    mo_plant_feed_back(&c->plant, c->work, c->origin + c->spec.dx, u);
}

const mo_kind mo_plain = {.choose = choose, .learn = mo_controller_check_references};
