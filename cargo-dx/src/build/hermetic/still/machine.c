/* Random numbers, the user, the host and its processors. */

/* SplitMix64. The numbers are public in any case, so they need only be well spread. */
static void fill_randomly(unsigned char *into, size_t length) {
    static uint64_t count;
    for (size_t done = 0; done < length; done += 8) {
        uint64_t x = salt + __sync_add_and_fetch(&count, 1) * 0x9e3779b97f4a7c15;
        x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
        x = (x ^ x >> 27) * 0x94d049bb133111eb;
        x ^= x >> 31;
        memcpy(into + done, &x, length - done < 8 ? length - done : 8);
    }
}

static int pins_randomness(void) { return pins_machine && !uses_network; }

ssize_t getrandom(void *into, size_t length, unsigned flags) {
    if (!pins_randomness()) return KERNEL(getrandom, into, length, flags, 0);
    fill_randomly(into, length);
    return length;
}

int getentropy(void *into, size_t length) { return getrandom(into, length, 0) < 0 ? -1 : 0; }

/* Rust's library and the getrandom crate make these calls by number. */
long syscall(long number, ...) {
    va_list rest;
    va_start(rest, number);
    long x[6];
    for (long *next = x; next < x + 6; next++) *next = va_arg(rest, long);
    va_end(rest);
    switch (number) {
    case SYS_futex: return wait_for_futex(x);
    case SYS_getrandom: return getrandom((void *)x[0], x[1], x[2]);
    case SYS_clock_gettime: return read_clock(CALLER, x[0], (void *)x[1]);
    case SYS_statx: return statx(x[0], (void *)x[1], x[2], x[3], (void *)x[4]);
    default: return kernel(number, x[0], x[1], x[2], x[3], x[4], x[5]);
    }
}

/* Past the kernel's greatest process id, so that a signal sent to it reaches nobody else. */
static pid_t pinned_pid(void) { return (1 << 22) + 1 + (salt >> 8 & 0xfffff); }

pid_t getpid(void) { return is_built_here(CALLER) ? pinned_pid() : KERNEL(getpid, 0, 0, 0, 0); }

pid_t getppid(void) { return is_built_here(CALLER) ? 1 << 22 : KERNEL(getppid, 0, 0, 0, 0); }

int kill(pid_t process, int signal) {
    return KERNEL(kill, process == pinned_pid() ? KERNEL(getpid, 0, 0, 0, 0) : process, signal, 0, 0);
}

uid_t getuid(void) { return pins_owner ? USER_ID : KERNEL(getuid, 0, 0, 0, 0); }
uid_t geteuid(void) { return pins_owner ? USER_ID : KERNEL(geteuid, 0, 0, 0, 0); }
gid_t getgid(void) { return pins_owner ? USER_ID : KERNEL(getgid, 0, 0, 0, 0); }
gid_t getegid(void) { return pins_owner ? USER_ID : KERNEL(getegid, 0, 0, 0, 0); }
int getgroups(int room, gid_t into[]) { return 0; }

/* The system has one account and one group, whatever is asked for. */
static struct passwd account = {USER_NAME, "x", USER_ID, USER_ID, USER_NAME, PLACE "/home", "/bin/sh"};
static struct group its_group = {USER_NAME, "x", USER_ID, (char *[]){NULL}};

#define ONE_ANSWER(name, key_type, answer) \
    __typeof__(answer) *name(key_type key) { return &answer; } \
    int name##_r(key_type key, __typeof__(answer) *into, char *room, size_t size, __typeof__(answer) **found) { \
        *(*found = into) = answer; \
        return 0; \
    }

ONE_ANSWER(getpwuid, uid_t, account)
ONE_ANSWER(getpwnam, const char *, account)
ONE_ANSWER(getgrgid, gid_t, its_group)

static int copy_name(char *into, size_t size, const char *name) {
    if (strlen(name) >= size) return errno = ERANGE;
    strcpy(into, name);
    return 0;
}

char *getlogin(void) { return USER_NAME; }
int getlogin_r(char *into, size_t size) { return copy_name(into, size, USER_NAME); }
int gethostname(char *into, size_t size) { return copy_name(into, size, HOST_NAME) ? -1 : 0; }

int uname(struct utsname *into) {
    if (KERNEL(uname, into, 0, 0, 0) < 0) return -1;
    strcpy(into->nodename, HOST_NAME);
    strcpy(into->release, KERNEL_RELEASE);
    strcpy(into->version, "#1");
    strcpy(into->domainname, "(none)");
    return 0;
}

int sched_getaffinity(pid_t process, size_t size, cpu_set_t *set) {
    memset(set, 0, size);
    if (pins_machine) return CPU_SET_S(0, size, set), 0;
    return KERNEL(sched_getaffinity, process, size, set, 0) < 0 ? -1 : 0;
}

extern long __sysconf(int name);

long sysconf(int name) {
    return pins_machine && (name == _SC_NPROCESSORS_ONLN || name == _SC_NPROCESSORS_CONF) ? 1 : __sysconf(name);
}

int get_nprocs(void) { return sysconf(_SC_NPROCESSORS_ONLN); }
int get_nprocs_conf(void) { return sysconf(_SC_NPROCESSORS_CONF); }
