/* The library that a hermetic build preloads into every program. It is apart from the audit's because
 * its answers decide the bytes of artifacts, and so must stay as they are.
 *
 * mod.rs defines PLACE and the other names in capitals, and joins the parts. rustc's allocator calls
 * some hooks before `start` has run: until then they go to the kernel and must not allocate. */

#include <link.h>
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>

#define BILLION 1000000000L

/* mod.rs writes these in this order. */
static long epoch, started_ns, hides_libraries, is_offline, staggers;

static int pins_order, pins_machine, pins_times, pins_owner;
static int uses_network; /* TLS needs the true time and true randomness. */
static uint64_t salt;    /* Differs between crates, so that their temporary names do not meet. */

static int starts_with(const char *text, const char *start) { return strncmp(text, start, strlen(start)) == 0; }

static const char *variable(const char *name) {
    const char *value = getenv(name);
    return value ? value : "";
}

static int is_program(const char *name) { return strcmp(program_invocation_short_name, name) == 0; }

__attribute__((constructor)) static void start(void) {
    char text[128] = "", *next = text;
    int saved = errno, file = KERNEL(openat, AT_FDCWD, PLACE "/machine/settings", O_RDONLY | O_CLOEXEC, 0);
    if (file >= 0 && KERNEL(read, file, text, sizeof text - 1, 0) > 0) {
        long *fields[] = {&epoch, &started_ns, &hides_libraries, &is_offline, &staggers};
        for (size_t i = 0; i < sizeof fields / sizeof *fields; i++) *fields[i] = strtol(next, &next, 10);

        const char *names[] = {"CARGO_PKG_NAME", "CARGO_PKG_VERSION", "CARGO_CRATE_NAME", "OUT_DIR"};
        for (size_t i = 0; i < sizeof names / sizeof *names; i++)
            for (const char *c = variable(names[i]); *c; c++) salt = (salt ^ (unsigned char)*c) * 0x100000001b3;

        /* Cargo needs all processors. It, make and git compare the times and owners of files, truly. */
        pins_order = 1;
        pins_machine = !is_program("cargo");
        pins_owner = pins_machine && !is_program("git");
        pins_times = pins_owner && !is_program("make") && !is_program("gmake") && !is_program("ninja");
        /* Cargo works these out from the machine. Work still spreads through its job server. */
        char *fixed[] = {"NUM_JOBS=1", "SSL_CERT_FILE=" PLACE "/certificates", "SSL_CERT_DIR=" PLACE "/home"};
        for (char **entry = environ; *entry; entry++)
            for (size_t i = 0; i < sizeof fixed / sizeof *fixed; i++)
                if (strncmp(*entry, fixed[i], strcspn(fixed[i], "=") + 1) == 0) *entry = fixed[i];
    }
    if (file >= 0) KERNEL(close, file, 0, 0, 0);
    errno = saved;
}

static int holds_address(struct dl_phdr_info *object, size_t size, void *address) {
    for (int i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *part = &object->dlpi_phdr[i];
        if (part->p_type == PT_LOAD && (uintptr_t)address - object->dlpi_addr - part->p_vaddr < part->p_memsz) {
            const char *name = *object->dlpi_name ? object->dlpi_name : program_invocation_name;
            return starts_with(name, PLACE "/target/") ? 1 : -1;
        }
    }
    return 0;
}

/* Whether a call comes from a build script or macro. Each has its own copy of Rust's library. */
static int is_built_here(const void *caller) {
    return pins_machine && dl_iterate_phdr(holds_address, (void *)caller) == 1;
}

/* Adds a line for notes.rs. */
static void note(const char *kind, const char *detail) {
    char line[1024];
    int saved = errno;
    int length = snprintf(line, sizeof line, "%s\t%.200s\t%.500s\t%.200s\n", kind, variable("CARGO_PKG_NAME"),
                          variable("OUT_DIR"), detail);
    int file = KERNEL(openat, AT_FDCWD, PLACE "/notes", O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (file >= 0) KERNEL(write, file, line, length, 0), KERNEL(close, file, 0, 0, 0);
    errno = saved;
}

/* The program or library that makes a call, which tells one macro from another. */
static const char *object_of(const void *caller) {
    Dl_info info;
    return dladdr(caller, &info) && info.dli_fname ? info.dli_fname : "";
}

int connect(int socket, __CONST_SOCKADDR_ARG to, socklen_t length) {
    int family = to.__sockaddr__ ? to.__sockaddr__->sa_family : AF_UNSPEC;
    if (pins_machine && (family == AF_INET || family == AF_INET6)) {
        if (!uses_network) note("network", object_of(CALLER));
        if (is_offline) return errno = ENETUNREACH, -1;
        uses_network = 1;
    }
    return REAL(connect)(socket, to, length);
}

int posix_spawnp(pid_t *child, const char *program, const posix_spawn_file_actions_t *actions,
                 const posix_spawnattr_t *attributes, char *const arguments[], char *const environment[]) {
    int error = REAL(posix_spawnp)(child, program, actions, attributes, arguments, environment);
    if (error == ENOENT) note("program", program);
    return error;
}

int execvp(const char *program, char *const arguments[]) {
    execvpe(program, arguments, environ);
    if (errno == ENOENT) note("program", program);
    return -1;
}

struct late_start {
    void *(*body)(void *), *argument;
    struct timespec delay;
};

static void *start_late(void *argument) {
    struct late_start late = *(struct late_start *)argument;
    free(argument);
    KERNEL(nanosleep, &late.delay, NULL, 0, 0);
    return late.body(late.argument);
}

/* For the audit: the first threads start in reverse order, which brings a race out. */
int pthread_create(pthread_t *id, const pthread_attr_t *attributes, void *(*body)(void *), void *argument) {
    static long count;
    long rank = staggers && is_built_here(CALLER) ? __sync_fetch_and_add(&count, 1) : 8;
    if (rank == 0) note("threads", object_of(CALLER));
    struct late_start *late = rank < 8 ? malloc(sizeof *late) : NULL;
    if (late) *late = (struct late_start){body, argument, {0, (8 - rank) * 20000000}};
    return REAL(pthread_create)(id, attributes, late ? start_late : body, late ? late : argument);
}
