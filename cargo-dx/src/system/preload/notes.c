/* Notes what a step of the build takes from outside: programs, files, variables, random numbers, git
 * and the network. Unlike the trace, this is cheap enough to run during a whole build. */

#include <limits.h>

static const char *notes, *target_directory, *own_directory;

static const char *setting(const struct settings *settings, const char *key) {
    const char *value;
    EACH_ENTRY(entry, settings) if ((value = value_of(entry, key))) return value;
    return NULL;
}

static int starts_with(const char *text, const char *start) {
    return start && strncmp(text, start, strlen(start)) == 0;
}

static int is_rustc(void) { return strcmp(program_invocation_short_name, "rustc") == 0; }

/* The file name of the build script or macro that `caller` is in, or NULL for any other code. */
static const char *built_here(const void *caller) {
    static const void *others[64]; /* Looking an address up is slow. */
    const void **known = &others[(uintptr_t)caller % 61];
    if (!everyone.scratch || !caller || *known == caller) return NULL;
    const char *path = object_at(caller);
    if (starts_with(path, everyone.scratch)) return strrchr(path, '/') + 1;
    *known = caller;
    return NULL;
}

/* Appends who asked, for what kind of thing, and for which, ended by NUL. */
static void note(const void *caller, const char *kind, const char *detail) {
    static int count;
    if (!notes || count++ > 100000) return;
    int saved = errno;
    const char *who = built_here(caller);
    char entry[2048];
    int length = snprintf(entry, sizeof entry, "%.200s\t%s\t%.1500s", who ? who : program_invocation_short_name,
                          kind, detail);
    int file = KERNEL(openat, AT_FDCWD, notes, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (file >= 0) {
        KERNEL(write, file, entry, length + 1, 0);
        close(file);
    }
    errno = saved;
}

/* Of the programs that a build script runs, only what they read of another script's output counts. */
static void note_file(const void *caller, const char *path) {
    if (!notes || !path || !*path || starts_with(path, own_directory)) return;
    if (built_here(caller) || (everyone.script && !is_rustc() && starts_with(path, target_directory)))
        note(caller, "file", path);
}

static void note_variable(const void *caller, const char *name) {
    if (notes && built_here(caller)) note(caller, "variable", name);
}

/* What rustc itself starts is a linker. */
static void note_program(const void *caller, const char *program) {
    if (notes && built_here(caller))
        note(caller, "program", program);
    else if (notes && !everyone.script && is_rustc())
        note(caller, "linker", program);
}

/* std asks for the keys of hash maps, and for nothing else, in a way that cannot block. */
static void note_randomness(const void *caller, size_t length, unsigned flags) {
    if (notes && (built_here(caller) || !is_rustc())) note(caller, length == 16 && flags ? "hash-keys" : "random", "");
}

int connect(int socket, const struct sockaddr *address, socklen_t length) {
    if (notes && address && (address->sa_family == AF_INET || address->sa_family == AF_INET6))
        note(CALLER, "network", "");
    return REAL(connect)(socket, address, length);
}

/* Each macro has a stream of random numbers to itself, so that what it draws does not depend on how
 * much rustc or another macro drew before. */
static uint32_t *stream_of(const void *caller, uint32_t *shared) {
    static uint32_t streams[4096];
    const char *name = built_here(caller);
    if (!name || !is_rustc()) return shared;
    uint32_t hash = 0;
    for (; *name && *name != '-'; name++) hash = hash * 31 + *name;
    hash %= 4093;
    __sync_bool_compare_and_swap(&streams[hash], 0, 1u << 30 | hash << 18);
    return &streams[hash];
}

__attribute__((constructor)) static void start_notes(int count, char **arguments) {
    target_directory = setting(&everyone, "target");
    own_directory = setting(&everyone, "own");
    notes = setting(&everyone, "notes");
    if (strcmp(program_invocation_short_name, "git")) return;
    for (int at = 1; at < count; at++) {
        const char *word = arguments[at];
        if (*word != '-') return note(NULL, "git", word);
        at += !strcmp(word, "-C") || !strcmp(word, "-c") || !strcmp(word, "--git-dir") || !strcmp(word, "--work-tree");
    }
}
