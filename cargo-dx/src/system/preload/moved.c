/* One macro cannot have directories of its own, but it can be told that they are elsewhere: the
 * settings of its scope list each `moved=FROM`, followed by `to=TO`, where a symlink leads back. */

/* `path` is in a buffer of `room` bytes, or from malloc if that is zero. */
static char *as_moved(const void *caller, char *path, size_t room) {
    if (!path || settings_for(caller) != &in_scope) return path;
    EACH_ENTRY(entry, &in_scope) {
        const char *from = value_of(entry, "moved");
        if (!starts_with(path, from)) continue;
        char *moved;
        if (asprintf(&moved, "%s%s", value_of(entry + strlen(entry) + 1, "to"), path + strlen(from)) < 0) break;
        if (!room) return free(path), moved;
        if (strlen(moved) < room) strcpy(path, moved);
        free(moved);
        break;
    }
    return path;
}

char *realpath(const char *path, char *into) {
    /* On x86-64 the unversioned name may give a function of 2002 that cannot allocate. */
    static __typeof__(&realpath) real;
    if (!real) real = dlvsym(RTLD_NEXT, "realpath", "GLIBC_2.3");
    if (!real) real = REAL(realpath);
    trace(CALLER, "realpath", "");
    note_file(CALLER, path);
    return as_moved(CALLER, real(path, into), into ? PATH_MAX : 0);
}
