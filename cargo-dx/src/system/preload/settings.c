/* The library that `cargo dx audit` preloads into build scripts, rustc and their children. It
 * answers their questions about the machine from a file of settings. The parts are joined in the
 * order of `SOURCES` in mod.rs and compiled as one.
 *
 * rustc's allocator calls several of these hooks while it starts, so until `load` has run they
 * go straight to the kernel and must not allocate. */

/* Zero or NULL leaves a thing as it is. mod.rs says what each one means. */
struct settings {
    long clock, tick, order, uid, cpus, stagger;
    long pin_urandom, pin_pid, pin_stopwatch, pin_threads, pin_files_since;
    long written_from, written_until, written_shift;
    const char *seed, *user, *home, *host, *kernel, *scratch, *script, *trace, *needle, *scope, *scoped;
    const char *entries, *end; /* The whole file: `key=value`, each ended by NUL. */
};

static struct settings everyone, in_scope;
static const struct settings untouched;
static int is_script;    /* This process is the build script, not a child of it. */
static int uses_network; /* TLS needs the true time and true randomness. */

/* The rest of `entry`, if it starts with `key=`. */
static const char *value_of(const char *entry, const char *key) {
    size_t length = strlen(key);
    return strncmp(entry, key, length) == 0 && entry[length] == '=' ? entry + length + 1 : NULL;
}

#define EACH_ENTRY(entry, settings) \
    for (const char *entry = (settings)->entries; entry < (settings)->end; entry += strlen(entry) + 1)

static const char *find_variable(const char *name) {
    const char *value = NULL;
    for (char **entry = environ; entry && *entry && !value; entry++) value = value_of(*entry, name);
    return value;
}

static void parse(const char *path, struct settings *into) {
    int file = path ? KERNEL(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC, 0) : -1;
    if (file < 0) return;
    long size = lseek(file, 0, SEEK_END);
    char *text = size > 0 ? malloc(size) : NULL;
    int whole = text && pread(file, text, size, 0) == size;
    close(file);
    if (!whole) return;

    struct settings parsed = {.entries = text, .end = text + size};
    EACH_ENTRY(entry, &parsed) {
        const char *value;
#define NUMBER(key) if ((value = value_of(entry, #key))) parsed.key = atol(value);
#define TEXT(key) if ((value = value_of(entry, #key))) parsed.key = value;
        NUMBER(clock) NUMBER(tick) NUMBER(order) NUMBER(uid) NUMBER(cpus) NUMBER(stagger)
        NUMBER(pin_urandom) NUMBER(pin_pid) NUMBER(pin_stopwatch) NUMBER(pin_threads)
        NUMBER(pin_files_since) NUMBER(written_from) NUMBER(written_until) NUMBER(written_shift)
        TEXT(seed) TEXT(user) TEXT(home) TEXT(host) TEXT(kernel)
        TEXT(scratch) TEXT(script) TEXT(trace) TEXT(needle) TEXT(scope) TEXT(scoped)
    }
    /* These compare the clock with the times of files, which the kernel stamps truly. */
    const char *program = program_invocation_short_name;
    if (!strcmp(program, "make") || !strcmp(program, "gmake") || !strcmp(program, "ninja"))
        parsed.clock = parsed.pin_files_since = parsed.written_shift = 0;
    /* git keeps owners and times in its index, and would call an untouched tree dirty. */
    if (!strcmp(program, "git")) parsed.uid = parsed.written_shift = 0;
    *into = parsed;
}

static const char *object_at(const void *address) {
    Dl_info info;
    return dladdr(address, &info) && info.dli_fname ? info.dli_fname : "";
}

/* A procedural macro carries its own copy of std, so the address of a call tells whose it is. */
static const struct settings *settings_for(const void *caller) {
    if (!everyone.scope) return &everyone;
    const char *name = strrchr(object_at(caller), '/');
    return name && strstr(everyone.scope, name) ? &in_scope : &everyone;
}

/* Appends a line to the trace: program, calling object, call, detail, and for a build script
 * or macro its stack, as offsets into that object. */
static void trace(const void *caller, const char *call, const char *detail) {
    THREAD_LOCAL int busy;
    static int lines;
    if (!everyone.trace || busy) return;
    const char *path = object_at(caller), *object = strrchr(path, '/');
    object = object ? object + 1 : "";
    if (strncmp(object, "librustc_driver", 15) == 0 || lines++ > 20000) return;
    int is_built_here = everyone.scratch && strstr(path, everyone.scratch);
    busy = 1;
    int saved = errno;
    char line[2048];
    int length = snprintf(line, 1000, "%.100s\t%.200s\t%s\t%.500s\t",
                          is_script ? "" : program_invocation_short_name, object, call, detail);
    void *stack[64];
    Dl_info info;
    for (int at = 0, depth = is_built_here ? backtrace(stack, 64) : 0; at < depth; at++)
        if (dladdr(stack[at], &info) && strcmp(info.dli_fname, path) == 0)
            length += snprintf(line + length, 16, "%x ", (unsigned)((char *)stack[at] - (char *)info.dli_fbase));
    line[length++] = '\n';
    int file = KERNEL(openat, AT_FDCWD, everyone.trace, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (file >= 0) {
        KERNEL(write, file, line, length, 0);
        close(file);
    }
    errno = saved;
    busy = 0;
}

__attribute__((constructor)) static void load(void) {
    int saved = errno;
    parse(find_variable("DX_AUDIT_SETTINGS"), &everyone);
    parse(everyone.scoped, &in_scope);
    is_script = everyone.script && strcmp(program_invocation_name, everyone.script) == 0;
    trace(NULL, "load", "");
    errno = saved;
}

/* Notes a call, and gives the settings that answer it. */
static const struct settings *asked(const void *caller, const char *call) {
    trace(caller, call, "");
    return settings_for(caller);
}

int socket(int domain, int type, int protocol) {
    if (domain == AF_INET || domain == AF_INET6) uses_network = 1;
    return REAL(socket)(domain, type, protocol);
}
