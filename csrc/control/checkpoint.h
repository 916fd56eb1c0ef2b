/* A copy of what a step changes before it learns, so that one that then fails can be undone. */
#ifndef MO_CHECKPOINT_H
#define MO_CHECKPOINT_H

#include "control/controller.h"

/* The first call takes memory from c->late. The plant must not change before the copy is used. */
mo_status mo_checkpoint_take(mo_controller *c);
void mo_checkpoint_return(mo_controller *c);

#endif
