/* Environment variables and child processes. The macro in scope, and whatever it starts, sees the
 * changes `set=NAME=value` and `unset=NAME` of its settings on top of rustc's environment. */

/* Whether the settings decide the variable named by the first `length` bytes of `name`. */
static int overrides(const struct settings *settings, const char *name, size_t length, const char **value) {
    EACH_ENTRY(entry, settings) {
        const char *set = value_of(entry, "set"), *change = set ? set : value_of(entry, "unset");
        if (change && strncmp(change, name, length) == 0 && change[length] == (set ? '=' : 0)) {
            *value = set ? set + length + 1 : NULL;
            return 1;
        }
    }
    return 0;
}

char *getenv(const char *name) {
    const char *value;
    trace(CALLER, "getenv", name);
    note_variable(CALLER, name);
    int overridden = everyone.scope && overrides(settings_for(CALLER), name, strlen(name), &value);
    return (char *)(overridden ? value : find_variable(name));
}

static char *const *environment_of_child(const void *caller, const char *program, char *const *inherited) {
    trace(caller, "spawn", program);
    note_program(caller, program);
    if (!inherited || settings_for(caller) != &in_scope) return inherited;
    size_t count = 0;
    while (inherited[count]) count++;
    const char **changed = calloc(count + (in_scope.end - in_scope.entries) + 1, sizeof *changed), *value;
    if (!changed) return inherited;
    count = 0;
    for (char *const *entry = inherited; *entry; entry++)
        if (!overrides(&in_scope, *entry, strcspn(*entry, "="), &value)) changed[count++] = *entry;
    EACH_ENTRY(entry, &in_scope) if ((value = value_of(entry, "set"))) changed[count++] = value;
    return (char *const *)changed;
}

int posix_spawnp(pid_t *child, const char *program, const posix_spawn_file_actions_t *actions,
                 const posix_spawnattr_t *attributes, char *const arguments[], char *const environment[]) {
    return REAL(posix_spawnp)(child, program, actions, attributes, arguments,
                              environment_of_child(CALLER, program, environment));
}

int execvp(const char *program, char *const arguments[]) {
    return execvpe(program, arguments, environment_of_child(CALLER, program, environ));
}

/* The getrandom crate and libstdc++ make these calls by number. */
long syscall(long number, ...) {
    long x[6];
    va_list rest;
    va_start(rest, number);
    for (int i = 0; i < 6; i++) x[i] = va_arg(rest, long);
    va_end(rest);
    struct timespec room;
    if (number == SYS_getrandom) return random_bytes(CALLER, "getrandom", (void *)x[0], x[1], x[2]);
    if (number == SYS_clock_gettime) return read_clock(CALLER, "clock_gettime", x[0], (void *)x[1]);
    if (number == SYS_futex && (x[1] & FUTEX_CLOCK_REALTIME)) x[3] = (long)true_deadline((void *)x[3], &room);
    return kernel(number, x[0], x[1], x[2], x[3], x[4], x[5]);
}
