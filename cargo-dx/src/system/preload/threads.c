/* How many processors there seem to be, and the order in which threads start. */

int sched_getaffinity(pid_t process, size_t size, cpu_set_t *set) {
    long cpus = asked(CALLER, "sched_getaffinity")->cpus;
    memset(set, 0, size);
    if (!cpus) return KERNEL(sched_getaffinity, process, size, set, 0) < 0 ? -1 : 0;
    while (cpus--) CPU_SET_S(cpus, size, set);
    return 0;
}

extern long __sysconf(int name);

static long count_processors(const void *caller, const char *call, int name) {
    long cpus = asked(caller, call)->cpus;
    return cpus ? cpus : __sysconf(name);
}

long sysconf(int name) {
    int is_count = name == _SC_NPROCESSORS_ONLN || name == _SC_NPROCESSORS_CONF;
    return is_count ? count_processors(CALLER, "sysconf", name) : __sysconf(name);
}

int get_nprocs(void) { return count_processors(CALLER, "get_nprocs", _SC_NPROCESSORS_ONLN); }

int get_nprocs_conf(void) { return count_processors(CALLER, "get_nprocs", _SC_NPROCESSORS_CONF); }

struct thread {
    void *(*body)(void *), *argument;
    long delay_ms;
    int finished;
};

static void sleep_ms(long milliseconds) {
    struct timespec span = {0, milliseconds * 1000000};
    KERNEL(nanosleep, &span, NULL, 0, 0);
}

static void *run_thread(void *argument) {
    struct thread *thread = argument;
    if (thread->delay_ms) sleep_ms(thread->delay_ms);
    void *result = thread->body(thread->argument);
    __atomic_store_n(&thread->finished, 1, __ATOMIC_RELEASE);
    return result;
}

/* Staggered, the first threads start in reverse order, which brings out a race that would
 * otherwise seldom show. Pinned, each thread runs alone until it ends or seems to wait. */
int pthread_create(pthread_t *id, const pthread_attr_t *attributes, void *(*body)(void *), void *argument) {
    static long started;
    const void *caller = CALLER;
    const struct settings *settings = asked(caller, "pthread_create");
    if (notes && built_here(caller)) note(caller, "threads", "");
    /* The threads of rustc and of linkers are left alone. */
    if (!(settings->stagger || settings->pin_threads) || !strstr(object_at(caller), settings->scratch))
        return REAL(pthread_create)(id, attributes, body, argument);

    long rank = __sync_fetch_and_add(&started, 1);
    struct thread *thread = malloc(sizeof *thread); /* Never freed: either side may end first. */
    if (!thread) return EAGAIN;
    *thread = (struct thread){body, argument, settings->pin_threads || rank >= 8 ? 0 : (8 - rank) * 10, 0};
    int error = REAL(pthread_create)(id, attributes, run_thread, thread);
    for (int waited = 0; !error && settings->pin_threads && waited < 250; waited++) {
        if (__atomic_load_n(&thread->finished, __ATOMIC_ACQUIRE)) break;
        sleep_ms(1);
    }
    return error;
}
