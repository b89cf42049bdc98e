/* POSIX threads, on every platform. Helpers start at a call's first parallel loop and are
 * joined when the call ends, so none is left to spin, to outlive the library, or to be
 * missing in a forked child. */
#ifdef __linux__
/* NOLINTNEXTLINE(bugprone-reserved-identifier, cert-dcl37-c, cert-dcl51-cpp) */
#define _GNU_SOURCE 1
#endif
#include "kernel/context.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>

#ifdef _WIN32
#include <windows.h>
static long process_id(void) { return 0; } /* Windows cannot fork. */
#else
#include <unistd.h>
static long process_id(void) { return (long)getpid(); }
#endif

enum { MAX_HELPERS = 255, SPINS = 4000 };

/* Each thread has a run of every loop's tasks, and turns to the others' runs when its own is done.
 * So loops over the same rows keep them in the same cache. A lane has its cache lines to itself. */
typedef struct {
  atomic_ptrdiff_t unclaimed;
  char padding[128 - sizeof(atomic_ptrdiff_t)];
} lane;

static struct {
  lane lanes[MAX_HELPERS + 1];
  dh_index n_lanes;
  double work; /* of this call's shared loops */
  pthread_t helpers[MAX_HELPERS];
  int count;
  long process;
  pthread_mutex_t lock;
  pthread_cond_t wake;
  atomic_int sleepers;
  atomic_bool stopping;
  /* The loop in hand. Whoever has claimed a task may read the plain fields. */
  dh_task *task;
  const void *shared;
  dh_index length;
  atomic_ptrdiff_t unfinished;
} pool;

static long loading_process;

void dh_remember_process(void) { loading_process = process_id(); }

#ifdef CPU_COUNT
/* Weak, as R may have an OpenMP runtime though this package was built without one. */
extern int omp_get_num_places(void) __attribute__((weak));
extern int omp_get_place_num_procs(int place) __attribute__((weak));
extern void omp_get_place_proc_ids(int place, int *ids) __attribute__((weak));

/* Asked to bind threads, that runtime pins R's own to the first of its places. */
static void add_openmp_places(cpu_set_t *allowed) {
  const bool binds = getenv("OMP_PROC_BIND") != NULL || getenv("OMP_PLACES") != NULL ||
                     getenv("GOMP_CPU_AFFINITY") != NULL;
  const int places = binds && omp_get_num_places != NULL ? omp_get_num_places() : 0;
  int ids[CPU_SETSIZE];
  for (int place = 0; place < places && omp_get_place_num_procs(place) <= CPU_SETSIZE; place++) {
    omp_get_place_proc_ids(place, ids);
    for (int i = 0; i < omp_get_place_num_procs(place); i++) {
      CPU_SET(ids[i], allowed);
    }
  }
}

static bool find_processors(cpu_set_t *allowed) {
  const bool found = sched_getaffinity(0, sizeof(*allowed), allowed) == 0;
  add_openmp_places(allowed);
  return found;
}
#endif

long dh_count_processors(void) {
#if defined(__EMSCRIPTEN__)
  return 1; /* webR cannot start a thread. */
#elif defined(_WIN32)
  DWORD_PTR allowed = 0, all = 0;
  SYSTEM_INFO system;
  GetSystemInfo(&system);
  /* The mask is empty for a process that spans several groups of processors. */
  const bool known = GetProcessAffinityMask(GetCurrentProcess(), &allowed, &all) && allowed != 0;
  return known ? __builtin_popcountll(allowed) : (long)system.dwNumberOfProcessors;
#else
#ifdef CPU_COUNT
  cpu_set_t allowed;
  if (find_processors(&allowed)) {
    return CPU_COUNT(&allowed);
  }
#endif
  return sysconf(_SC_NPROCESSORS_ONLN);
#endif
}

int dh_usable_threads(int wanted) {
  /* A forked child has siblings on the other processors. */
  if (wanted <= 1 || process_id() != loading_process) {
    return 1;
  }
  dh_index most = dh_min(dh_count_processors(), MAX_HELPERS + 1);
  /* How clusters and CRAN's checks ask for fewer. */
  const char *limit = getenv("OMP_THREAD_LIMIT"), *checking = getenv("_R_CHECK_LIMIT_CORES_");
  if (limit != NULL && strtol(limit, NULL, 10) > 0) {
    most = dh_min(most, strtol(limit, NULL, 10));
  }
  if (checking != NULL && checking[0] != 0 && checking[0] != 'f' && checking[0] != 'F') {
    most = dh_min(most, 2);
  }
  return (int)dh_max(1, dh_min(wanted, most));
}

static void pause_briefly(void) {
#if defined(__GNUC__) && defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__GNUC__) && defined(__aarch64__)
  __asm__ volatile("isb");
#endif
}

/* Returns how many it ran. */
static dh_index run_lane(dh_index at) {
  atomic_ptrdiff_t *unclaimed = &pool.lanes[at].unclaimed;
  dh_index left = atomic_load(unclaimed), done = 0;
  while (left > 0) {
    if (atomic_compare_exchange_weak(unclaimed, &left, left - 1)) {
      const dh_range tasks = dh_share(pool.length, at, pool.n_lanes);
      pool.task(pool.shared, tasks.first + tasks.count - left);
      done++;
      left = atomic_load(unclaimed);
    }
  }
  return done;
}

static void run_tasks(const lane *own) {
  dh_index done = 0;
  for (dh_index k = 0; k < pool.n_lanes; k++) {
    done += run_lane((own - pool.lanes + k) % pool.n_lanes);
  }
  atomic_fetch_sub(&pool.unfinished, done);
}

static bool is_idle(lane *own) {
  return atomic_load(&own->unclaimed) == 0 && !atomic_load(&pool.stopping);
}

/* Loops come in quick runs, so a helper watches for a moment before it sleeps. */
static void *help(void *own) {
  while (!atomic_load(&pool.stopping)) {
    run_tasks(own);
    for (int spin = 0; spin < SPINS && is_idle(own); spin++) {
      pause_briefly();
    }
    if (is_idle(own)) {
      pthread_mutex_lock(&pool.lock);
      atomic_fetch_add(&pool.sleepers, 1);
      while (is_idle(own)) {
        pthread_cond_wait(&pool.wake, &pool.lock);
      }
      atomic_fetch_sub(&pool.sleepers, 1);
      pthread_mutex_unlock(&pool.lock);
    }
  }
  return NULL;
}

static void wake_helpers(void) {
  if (atomic_load(&pool.sleepers) > 0) {
    pthread_mutex_lock(&pool.lock);
    pthread_cond_broadcast(&pool.wake);
    pthread_mutex_unlock(&pool.lock);
  }
}

/* In a virtual machine Linux often queues a new thread behind its maker, though another
 * processor is idle. Barring the maker's for an instant moves it. */
static void move_away(pthread_t helper) {
#if defined(__GLIBC__) && defined(CPU_COUNT)
  cpu_set_t allowed;
  const int own = sched_getcpu();
  if (own >= 0 && find_processors(&allowed)) {
    cpu_set_t others = allowed;
    CPU_CLR(own, &others);
    (void)pthread_setaffinity_np(helper, sizeof(others), &others);
    (void)pthread_setaffinity_np(helper, sizeof(allowed), &allowed);
  }
#else
  (void)helper;
#endif
}

/* If the system refuses some, the caller does their share. */
static void start_helpers(void) {
  pool.process = process_id();
  atomic_store(&pool.stopping, false);
  atomic_store(&pool.sleepers, 0);
  pthread_mutex_init(&pool.lock, NULL);
  pthread_cond_init(&pool.wake, NULL);
#ifndef _WIN32
  /* R's signal handlers must run on R's thread. */
  sigset_t all, previous;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
#endif
  while (pool.count + 1 < pool.n_lanes &&
         pthread_create(&pool.helpers[pool.count], NULL, help, &pool.lanes[pool.count + 1]) == 0) {
    move_away(pool.helpers[pool.count++]);
  }
#ifndef _WIN32
  pthread_sigmask(SIG_SETMASK, &previous, NULL);
#endif
}

static void stop_helpers(void) {
  /* A progress handler could have forked, and a child has no helpers to wait for. */
  if (pool.count > 0 && pool.process == process_id()) {
    atomic_store(&pool.stopping, true);
    wake_helpers();
    for (int i = 0; i < pool.count; i++) {
      pthread_join(pool.helpers[i], NULL);
    }
    pthread_cond_destroy(&pool.wake);
    pthread_mutex_destroy(&pool.lock);
  }
  pool.count = 0;
}

void dh_stop_threads(void) {
  stop_helpers();
  pool.work = 0;
}

/* A thread costs about as much to start as this much work, so a small call starts few. */
static const double work_for_a_thread = 2e6;

static dh_index lanes_earned(const dh_context *context) {
  dh_index lanes = 2;
  while (lanes < context->threads && 2 * (double)lanes * work_for_a_thread <= pool.work) {
    lanes *= 2;
  }
  return dh_min(dh_min(lanes, context->threads), MAX_HELPERS + 1);
}

void dh_parallel_for(const dh_context *context, dh_index count, double work, dh_task *task,
                     const void *shared) {
  /* Helpers start once the work of all the loops so far is enough to pay for them. */
  const bool shareable = context->threads > 1 && count > 1 && work >= work_for_a_thread / 2;
  pool.work += shareable ? work : 0;
  if (!shareable || pool.work < 2 * work_for_a_thread) {
    for (dh_index i = 0; i < count; i++) {
      task(shared, i);
    }
    return;
  }
  if (lanes_earned(context) > pool.n_lanes) {
    stop_helpers();
  }
  pool.task = task;
  pool.shared = shared;
  pool.length = count;
  atomic_store(&pool.unfinished, count);
  if (pool.count == 0) {
    pool.n_lanes = lanes_earned(context);
  }
  for (dh_index at = 0; at < pool.n_lanes; at++) {
    atomic_store(&pool.lanes[at].unclaimed, dh_share(count, at, pool.n_lanes).count);
  }
  if (pool.count == 0) {
    start_helpers();
  }
  wake_helpers();
  run_tasks(pool.lanes);
  for (int spin = 0; atomic_load(&pool.unfinished) > 0; spin += spin < SPINS) {
    if (spin < SPINS) {
      pause_briefly();
    } else {
      sched_yield();
    }
  }
}
