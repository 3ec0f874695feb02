/* The clock starts at a set time in every process and moves by a set step at each reading, so
 * that a replay sees the very same times. */

#define BILLION 1000000000L

static long readings;

static struct timespec logical_time(long start, long tick, long reading) {
    long nanoseconds = (100 + reading) * tick;
    return (struct timespec){start + nanoseconds / BILLION, nanoseconds % BILLION};
}

static int read_clock(const void *caller, const char *call, clockid_t clock, struct timespec *now) {
    static long stopwatch_readings;
    if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_TAI) {
        const struct settings *settings = asked(caller, call);
        if (settings->clock && !uses_network) {
            *now = logical_time(settings->clock, settings->tick, __sync_fetch_and_add(&readings, 1));
            return 0;
        }
    } else if (clock != CLOCK_MONOTONIC_COARSE && asked(caller, "stopwatch")->pin_stopwatch) {
        /* The coarse clock is the allocator's, which must not be re-entered. */
        *now = logical_time(1, 1000000, __sync_fetch_and_add(&stopwatch_readings, 1));
        return 0;
    }
    return KERNEL(clock_gettime, clock, now, 0, 0);
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    return read_clock(CALLER, "clock_gettime", clock, now);
}

int timespec_get(struct timespec *now, int base) {
    return base == TIME_UTC && read_clock(CALLER, "timespec_get", CLOCK_REALTIME, now) == 0 ? base : 0;
}

time_t time(time_t *also) {
    struct timespec now;
    read_clock(CALLER, "time", CLOCK_REALTIME, &now);
    if (also) *also = now.tv_sec;
    return now.tv_sec;
}

/* Named apart because the type of the second parameter depends on the version of libc. */
int time_of_day(struct timeval *into, struct timezone *zone) __asm__("gettimeofday");
int time_of_day(struct timeval *into, struct timezone *zone) {
    struct timespec now;
    read_clock(CALLER, "gettimeofday", CLOCK_REALTIME, &now);
    if (into) *into = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    if (zone) *zone = (struct timezone){0, 0};
    return 0;
}

struct tm *localtime_r(const time_t *seconds, struct tm *into) {
    trace(CALLER, "localtime", "");
    return REAL(localtime_r)(seconds, into);
}

struct tm *localtime(const time_t *seconds) {
    trace(CALLER, "localtime", "");
    return REAL(localtime)(seconds);
}

/* The kernel would wait a year for a deadline that was worked out from the shifted clock. */
static const struct timespec *true_deadline(const struct timespec *deadline, struct timespec *room) {
    if (!deadline || !everyone.clock || deadline->tv_sec < everyone.clock) return deadline;
    const struct settings *settings = in_scope.clock && deadline->tv_sec >= in_scope.clock ? &in_scope : &everyone;
    struct timespec shifted = logical_time(settings->clock, settings->tick, readings);
    KERNEL(clock_gettime, CLOCK_REALTIME, room, 0, 0);
    long nanoseconds = room->tv_nsec + deadline->tv_nsec - shifted.tv_nsec + BILLION;
    long seconds = deadline->tv_sec - shifted.tv_sec - 1 + nanoseconds / BILLION;
    if (seconds > INT32_MAX) return deadline; /* "For ever" must not overflow. */
    *room = (struct timespec){room->tv_sec + seconds, nanoseconds % BILLION};
    return room;
}

#define TRUE_DEADLINE(deadline) true_deadline(deadline, &(struct timespec){0, 0})

int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *until) {
    /* On x86-64 the unversioned name may give a function of 2002 with another layout. */
    static __typeof__(&pthread_cond_timedwait) real;
    if (!real) real = dlvsym(RTLD_NEXT, "pthread_cond_timedwait", "GLIBC_2.3.2");
    if (!real) real = REAL(pthread_cond_timedwait);
    return real(condition, mutex, TRUE_DEADLINE(until));
}

int pthread_mutex_timedlock(pthread_mutex_t *mutex, const struct timespec *until) {
    return REAL(pthread_mutex_timedlock)(mutex, TRUE_DEADLINE(until));
}

int sem_timedwait(sem_t *semaphore, const struct timespec *until) {
    return REAL(sem_timedwait)(semaphore, TRUE_DEADLINE(until));
}

int clock_nanosleep(clockid_t clock, int flags, const struct timespec *until, struct timespec *left) {
    return REAL(clock_nanosleep)(clock, flags, flags & TIMER_ABSTIME ? TRUE_DEADLINE(until) : until, left);
}

#if __GLIBC_PREREQ(2, 30)
int pthread_cond_clockwait(pthread_cond_t *condition, pthread_mutex_t *mutex, clockid_t clock,
                           const struct timespec *until) {
    return REAL(pthread_cond_clockwait)(condition, mutex, clock, TRUE_DEADLINE(until));
}

int sem_clockwait(sem_t *semaphore, clockid_t clock, const struct timespec *until) {
    return REAL(sem_clockwait)(semaphore, clock, TRUE_DEADLINE(until));
}
#endif
