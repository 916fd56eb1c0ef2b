/* One process-wide pool of workers, started by the first job that is large enough to share. */
#ifndef MO_THREADS_H
#define MO_THREADS_H

#include "base/base.h"

enum { MO_MAX_THREADS = 8 };

/* A job that streams fewer numbers than this is not worth waking a thread for. */
#define MO_PARALLEL_SIZE 262144.0

/* `thread` is below MO_MAX_THREADS, and no two tasks of a job run with the same one at once. */
typedef void (*mo_task)(void *context, mo_int index, int thread);

/* Runs tasks 0 .. count - 1, which stream `size` numbers together. Callers cut their work by its
 * shape alone, so results do not depend on the number of threads. While the pool serves one
 * caller, another does its own work. */
void mo_parallel(mo_int count, double size, mo_task task, void *context);

#if defined(_WIN32)
#define MO_EXPORT __declspec(dllexport)
#else
#define MO_EXPORT __attribute__((visibility("default")))
#endif

/* The limit, the calling thread included. Exported because threadpoolctl looks for them. */
MO_EXPORT int metaofw_get_num_threads(void);
MO_EXPORT void metaofw_set_num_threads(int count);

#endif
