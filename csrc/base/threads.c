#define _POSIX_C_SOURCE 200809L
#include "base/threads.h"

#include "base/fpenv.h"

static void run_alone(mo_int count, mo_task task, void *context)
{
    for (mo_int index = 0; index < count; index++)
        task(context, index, 0);
}

#if defined(_WIN32) /* no pool: every job runs on its caller's thread */

int metaofw_get_num_threads(void) { return 1; }
void metaofw_set_num_threads(int count) { (void)count; }

void mo_parallel(mo_int count, double size, mo_task task, void *context)
{
    (void)size;
    run_alone(count, task, context);
}

#else

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>

/* An idle worker polls this often before it sleeps: long enough to bridge the jobs of one step,
 * and yielding each time, so that it never holds a core that other work wants. */
enum { POLLS = 400 };

static atomic_int limit = 1;

static struct {
    pthread_mutex_t lock; /* guards the job and `workers` */
    pthread_cond_t wake;
    atomic_bool taken;
    atomic_uint generation;
    _Atomic mo_int unfinished;
    int workers, threads;
    mo_int next, count;
    mo_task task;
    void *context;
    unsigned fp_mode;
} pool = {.lock = PTHREAD_MUTEX_INITIALIZER, .wake = PTHREAD_COND_INITIALIZER};

int metaofw_get_num_threads(void) { return limit; }
void metaofw_set_num_threads(int count) { limit = (int)mo_max(1, mo_min(count, MO_MAX_THREADS)); }

/* Claims tasks until none is left. The caller does too, so a late worker delays nothing. */
static void work(int thread)
{
    pthread_mutex_lock(&pool.lock);
    while (thread < pool.threads && pool.next < pool.count) {
        mo_int index = pool.next++;
        pthread_mutex_unlock(&pool.lock);
        mo_fp_swap(pool.fp_mode);
        pool.task(pool.context, index, thread);
        pool.unfinished--;
        pthread_mutex_lock(&pool.lock);
    }
    pthread_mutex_unlock(&pool.lock);
}

static void *serve(void *number)
{
    int thread = (int)(intptr_t)number;
    for (;;) {
        unsigned seen = pool.generation;
        work(thread);
        for (int i = 0; i < POLLS && thread < limit && pool.generation == seen; i++)
            sched_yield();
        pthread_mutex_lock(&pool.lock);
        while (pool.generation == seen)
            pthread_cond_wait(&pool.wake, &pool.lock);
        pthread_mutex_unlock(&pool.lock);
    }
    return NULL;
}

/* A forked child has none of the workers, and perhaps a lock that one of them held. */
static void forget_workers(void)
{
    pthread_mutex_init(&pool.lock, NULL);
    pthread_cond_init(&pool.wake, NULL);
    pool.workers = 0;
    pool.next = pool.count = 0;
    pool.taken = false;
}

static void watch_forks(void) { pthread_atfork(NULL, NULL, forget_workers); }

static void start_workers(int wanted)
{
    sigset_t all, before; /* signals stay with the application's threads */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t worker;
    while (pool.workers < wanted &&
           pthread_create(&worker, NULL, serve, (void *)(intptr_t)(pool.workers + 1)) == 0) {
        pthread_detach(worker);
        pool.workers++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static bool take_pool(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    return !atomic_exchange(&pool.taken, true);
}

void mo_parallel(mo_int count, double size, mo_task task, void *context)
{
    int threads = limit;
    if (size < MO_PARALLEL_SIZE || count < 2 || threads < 2 || !take_pool()) {
        run_alone(count, task, context);
        return;
    }
    pthread_mutex_lock(&pool.lock);
    if (pool.workers < threads - 1)
        start_workers(threads - 1);
    pool.threads = threads;
    pool.next = 0;
    pool.unfinished = pool.count = count;
    pool.task = task;
    pool.context = context;
    pool.fp_mode = mo_fp_flush();
    mo_fp_swap(pool.fp_mode);
    pool.generation++;
    pthread_mutex_unlock(&pool.lock);
    pthread_cond_broadcast(&pool.wake);

    work(0);
    while (pool.unfinished)
        sched_yield();
    pool.taken = false;
}

#endif
