/* Two clocks that start at a set time in every process: the date, and for build scripts and macros
 * the stopwatch, from which some draw random numbers. Each reading adds a microsecond. A wait counts
 * only if the clock was read since the last one, so that loops with a timeout still end. */

/* Far beyond any true uptime, so that a deadline shows which clock it came from. */
#define STOPWATCH_START (1L << 40)

struct clock {
    long elapsed_ns;
    int is_watched;
};

static struct clock date, stopwatch;

static long nanoseconds(const struct timespec *time) { return time->tv_sec * BILLION + time->tv_nsec; }

static long true_time_ns(clockid_t id) {
    struct timespec now;
    KERNEL(clock_gettime, id, &now, 0, 0);
    return nanoseconds(&now);
}

static void count_wait(long ns) {
    struct clock *both[] = {&date, &stopwatch};
    for (int i = 0; i < 2; i++)
        if (__sync_lock_test_and_set(&both[i]->is_watched, 0)) __sync_fetch_and_add(&both[i]->elapsed_ns, ns);
}

static int tell_time(struct clock *clock, long start, long step_ns, struct timespec *now) {
    long ns = __sync_fetch_and_add(&clock->elapsed_ns, step_ns);
    clock->is_watched = 1;
    *now = (struct timespec){start + ns / BILLION, ns % BILLION};
    return 0;
}

static int read_clock(const void *caller, clockid_t id, struct timespec *now) {
    int is_date = id == CLOCK_REALTIME || id == CLOCK_REALTIME_COARSE || id == CLOCK_TAI;
    if (is_date && pins_times && !uses_network) return tell_time(&date, epoch, 1000, now);
    /* The coarse stopwatch is the allocator's. */
    if (is_date || id == CLOCK_MONOTONIC_COARSE || !is_built_here(caller))
        return KERNEL(clock_gettime, id, now, 0, 0);
    static long last_ns;
    long true_ns = true_time_ns(CLOCK_MONOTONIC), since_ns = true_ns - __sync_lock_test_and_set(&last_ns, true_ns);
    long step_ns = uses_network && since_ns > 0 && since_ns != true_ns ? since_ns : 1000;
    return tell_time(&stopwatch, STOPWATCH_START + (salt & 0xffffff), step_ns, now);
}

int clock_gettime(clockid_t id, struct timespec *now) { return read_clock(CALLER, id, now); }

int timespec_get(struct timespec *now, int base) { return read_clock(CALLER, CLOCK_REALTIME, now) ? 0 : base; }

time_t time(time_t *also) {
    struct timespec now;
    read_clock(CALLER, CLOCK_REALTIME, &now);
    return also ? *also = now.tv_sec : now.tv_sec;
}

int gettimeofday(struct timeval *into, void *zone) {
    struct timespec now;
    read_clock(CALLER, CLOCK_REALTIME, &now);
    *into = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    if (zone) memset(zone, 0, sizeof(struct timezone));
    return 0;
}

/* A deadline that was worked out from one of our clocks, in the kernel's terms. */
struct deadline {
    const struct timespec *until;
    struct timespec room;
    long wait_ns;
};

static void convert(struct deadline *deadline, const struct timespec *until) {
    const long YEAR = 365L * 86400;
    *deadline = (struct deadline){until};
    if (!until || !pins_machine) return;
    long past_stopwatch = until->tv_sec - STOPWATCH_START - (long)(salt & 0xffffff), past_epoch = until->tv_sec - epoch;
    int is_stopwatch = past_stopwatch >= 0 && past_stopwatch < YEAR;
    int is_date = pins_times && !uses_network && past_epoch >= 0 && past_epoch < YEAR;
    /* With an epoch near zero, a true stopwatch looks like the date. The nearer one is meant. */
    long past_uptime = is_date ? until->tv_sec - true_time_ns(CLOCK_MONOTONIC) / BILLION : -1;
    if (!is_stopwatch && (!is_date || (past_uptime >= 0 && past_uptime < past_epoch))) return;

    long left = (is_date ? past_epoch : past_stopwatch) * BILLION + until->tv_nsec;
    left -= (is_date ? date : stopwatch).elapsed_ns;
    deadline->wait_ns = left > 0 ? left : 0;
    long at = true_time_ns(is_date ? CLOCK_REALTIME : CLOCK_MONOTONIC) + deadline->wait_ns;
    deadline->room = (struct timespec){at / BILLION, at % BILLION};
    deadline->until = &deadline->room;
}

/* Evaluates `call` with `until` converted. `timed_out` tests its `result`. */
#define WAIT(call, timed_out) \
    ({ \
        struct deadline deadline; \
        convert(&deadline, until); \
        until = deadline.until; \
        long result = (call); \
        if (timed_out) count_wait(deadline.wait_ns); \
        result; \
    })

int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *until) {
    /* On x86-64 the unversioned name may give a function of 2002 with another layout. */
    static __typeof__(&pthread_cond_timedwait) current;
    if (!current && !(current = dlvsym(RTLD_NEXT, __func__, "GLIBC_2.3.2"))) current = dlsym(RTLD_NEXT, __func__);
    return WAIT(current(condition, mutex, until), result == ETIMEDOUT);
}

int pthread_cond_clockwait(pthread_cond_t *condition, pthread_mutex_t *mutex, clockid_t id, const struct timespec *until) {
    return WAIT(REAL(pthread_cond_clockwait)(condition, mutex, id, until), result == ETIMEDOUT);
}

int sem_timedwait(sem_t *semaphore, const struct timespec *until) {
    return WAIT(REAL(sem_timedwait)(semaphore, until), result < 0 && errno == ETIMEDOUT);
}

int clock_nanosleep(clockid_t id, int flags, const struct timespec *until, struct timespec *left) {
    if (flags & TIMER_ABSTIME) return WAIT(REAL(clock_nanosleep)(id, flags, until, left), result == 0);
    count_wait(nanoseconds(until));
    return REAL(clock_nanosleep)(id, flags, until, left);
}

int nanosleep(const struct timespec *span, struct timespec *left) {
    count_wait(nanoseconds(span));
    return KERNEL(nanosleep, span, left, 0, 0);
}

static int polled(int ready, int timeout_ms) {
    if (ready == 0 && timeout_ms > 0) count_wait(timeout_ms * 1000000L);
    return ready;
}

int poll(struct pollfd *files, nfds_t count, int timeout) { return polled(REAL(poll)(files, count, timeout), timeout); }

int epoll_wait(int set, struct epoll_event *events, int most, int timeout) {
    return polled(REAL(epoll_wait)(set, events, most, timeout), timeout);
}

static long wait_for_futex(const long *x) {
    const struct timespec *until = (void *)x[3];
    int command = x[1] & FUTEX_CMD_MASK;
#define FUTEX kernel(SYS_futex, x[0], x[1], x[2], (long)until, x[4], x[5])
    if (command == FUTEX_WAIT_BITSET) return WAIT(FUTEX, result < 0 && errno == ETIMEDOUT);
    long result = FUTEX;
    if (command == FUTEX_WAIT && result < 0 && errno == ETIMEDOUT) count_wait(nanoseconds(until));
    return result;
}
