/* Preloaded into CPython, it adds up the CPU time that threads spend with the GIL.
 *
 * The interpreter signals one condition whenever a thread has taken the GIL, and another whenever one drops it.
 * Both lie in _PyRuntime, and the first signal of all is a taking.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <time.h>

double seconds_held;

static double thread_seconds(void) {
    struct timespec clock;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &clock);
    return clock.tv_sec + 1e-9 * clock.tv_nsec;
}

int pthread_cond_signal(pthread_cond_t *condition) {
    static int (*real)(pthread_cond_t *);
    static char *runtime;
    static pthread_cond_t *taken;
    static __thread double since;
    if (!real) {
        runtime = dlsym(RTLD_DEFAULT, "_PyRuntime");
        real = dlvsym(RTLD_NEXT, "pthread_cond_signal", "GLIBC_2.3.2") ?: dlsym(RTLD_NEXT, "pthread_cond_signal");
    }
    if (!taken && (char *)condition > runtime && (char *)condition < runtime + (1 << 20)) taken = condition;
    if (taken && condition >= taken - 2 && condition <= taken) {
        double now = thread_seconds();
        if (condition == taken) since = now;
        else seconds_held += now - since - (thread_seconds() - now); /* Less one reading. The GIL's mutex guards it. */
    }
    return real(condition);
}
