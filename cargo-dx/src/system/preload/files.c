/* The order of directories, the owners and times of files, and files that describe the machine. */

struct listing {
    DIR *directory;
    struct dirent64 *entries;
    size_t count, next;
    struct listing *older;
};

static struct listing *listings;
static pthread_mutex_t listings_lock = PTHREAD_MUTEX_INITIALIZER;

static struct listing **listing_of(DIR *directory) {
    struct listing **link = &listings;
    while (*link && (*link)->directory != directory) link = &(*link)->older;
    return link;
}

static int by_name(const void *a, const void *b) {
    return strcmp(((const struct dirent64 *)a)->d_name, ((const struct dirent64 *)b)->d_name);
}

static struct listing *read_listing(DIR *directory) {
    struct listing *listing = calloc(1, sizeof *listing);
    if (!listing) abort();
    size_t room = 0;
    for (struct dirent64 *entry; (entry = REAL(readdir64)(directory));) {
        if (listing->count == room) {
            room = room * 2 + 16;
            if (!(listing->entries = realloc(listing->entries, room * sizeof *entry))) abort();
        }
        size_t used = entry->d_name - (char *)entry + strlen(entry->d_name) + 1;
        memcpy(&listing->entries[listing->count++], entry, used);
    }
    qsort(listing->entries, listing->count, sizeof *listing->entries, by_name);
    listing->directory = directory;
    return listing;
}

static struct dirent64 *next_entry(const void *caller, DIR *directory) {
    long order = settings_for(caller)->order;
    if (!order) return REAL(readdir64)(directory);
    pthread_mutex_lock(&listings_lock);
    struct listing **link = listing_of(directory);
    int is_new = !*link;
    if (is_new) *link = read_listing(directory);
    struct listing *listing = *link;
    pthread_mutex_unlock(&listings_lock);
    if (is_new) trace(caller, "readdir", "");
    if (listing->next == listing->count) return NULL;
    size_t at = listing->next++;
    return &listing->entries[order > 0 ? at : listing->count - 1 - at];
}

static void forget_listing(DIR *directory) {
    pthread_mutex_lock(&listings_lock);
    struct listing **link = listing_of(directory), *listing = *link;
    if (listing) *link = listing->older;
    pthread_mutex_unlock(&listings_lock);
    if (listing) free(listing->entries);
    free(listing);
}

struct dirent64 *readdir64(DIR *directory) { return next_entry(CALLER, directory); }

/* The two kinds of entry are the same on 64-bit systems. */
struct dirent *readdir(DIR *directory) { return (struct dirent *)next_entry(CALLER, directory); }

void rewinddir(DIR *directory) {
    forget_listing(directory);
    REAL(rewinddir)(directory);
}

int closedir(DIR *directory) {
    forget_listing(directory);
    return REAL(closedir)(directory);
}

#define DISGUISE_TIME(settings, time) \
    ({ \
        long since = settings->pin_files_since; \
        int moves = settings->written_shift && time.tv_sec >= settings->written_from && \
                    time.tv_sec + time.tv_nsec / 1e9L < settings->written_until / 1e9L; \
        if (since && time.tv_sec >= since) time.tv_sec = since, time.tv_nsec = 0; \
        if (moves) time.tv_sec += settings->written_shift; \
    })

/* A changed user id must own the user's files, or libgit2 and others refuse them. */
#define DISGUISE(caller, result, owner, group, access, change, modification) \
    ({ \
        long outcome = (result); \
        const struct settings *settings = outcome == 0 ? asked(caller, "stat") : &untouched; \
        if (settings->uid && owner == KERNEL(geteuid, 0, 0, 0, 0)) owner = group = settings->uid; \
        DISGUISE_TIME(settings, access), DISGUISE_TIME(settings, change), DISGUISE_TIME(settings, modification); \
        outcome; \
    })

static int stat_at(const void *caller, int at, const char *path, void *room, int flags) {
    struct stat *into = room;
    note_file(caller, path);
    return DISGUISE(caller, KERNEL(newfstatat, at, path, into, flags), into->st_uid, into->st_gid,
                    into->st_atim, into->st_ctim, into->st_mtim);
}

/* Named apart because libc declares each with a type of its own, and before 2.33 as `__xstat`. */
#define STAT_HOOK(name, parameters, ...) \
    int name##_hook parameters __asm__(#name); \
    int name##_hook parameters { return stat_at(CALLER, __VA_ARGS__); } \
    int name##64_hook parameters __asm__(#name "64"); \
    int name##64_hook parameters { return stat_at(CALLER, __VA_ARGS__); }

STAT_HOOK(stat, (const char *path, void *into), AT_FDCWD, path, into, 0)
STAT_HOOK(lstat, (const char *path, void *into), AT_FDCWD, path, into, AT_SYMLINK_NOFOLLOW)
STAT_HOOK(fstat, (int file, void *into), file, "", into, AT_EMPTY_PATH)
STAT_HOOK(fstatat, (int at, const char *path, void *into, int flags), at, path, into, flags)
STAT_HOOK(__xstat, (int version, const char *path, void *into), AT_FDCWD, path, into, 0)
STAT_HOOK(__lxstat, (int version, const char *path, void *into), AT_FDCWD, path, into, AT_SYMLINK_NOFOLLOW)
STAT_HOOK(__fxstat, (int version, int file, void *into), file, "", into, AT_EMPTY_PATH)
STAT_HOOK(__fxstatat, (int version, int at, const char *path, void *into, int flags), at, path, into, flags)

#if __GLIBC_PREREQ(2, 28)
int statx(int at, const char *path, int flags, unsigned wanted, struct statx *into) {
    note_file(CALLER, path);
    long result = DISGUISE(CALLER, kernel(SYS_statx, at, (long)path, flags, wanted, (long)into, 0), into->stx_uid,
                           into->stx_gid, into->stx_atime, into->stx_ctime, into->stx_mtime);
    if (result == 0) DISGUISE_TIME(settings_for(CALLER), into->stx_btime);
    if (result == 0 && everyone.pin_files_since) into->stx_btime = into->stx_ctime;
    return result;
}
#endif

/* A setting `/path=/other` opens the second file in place of the first. */
static const char *stand_in(const void *caller, const char *path) {
    note_file(caller, path);
    if (!path || (strncmp(path, "/etc/", 5) && strncmp(path, "/proc/", 6) && strncmp(path, "/sys/", 5))) return path;
    trace(caller, "open", path);
    const struct settings *settings = settings_for(caller);
    const char *other;
    EACH_ENTRY(entry, settings) if ((other = value_of(entry, path))) return other;
    return path;
}

/* A descriptor of seeded bytes if `path` is a pinned source of randomness, else -1. */
static int open_if_pinned(const void *caller, const char *path) {
    if (!path || (strcmp(path, "/dev/urandom") && strcmp(path, "/dev/random"))) return -1;
    trace(caller, "open", path);
    const struct settings *settings = settings_for(caller);
    return settings->pin_urandom && settings->seed && !uses_network ? open_seeded_file(settings->seed) : -1;
}

static int open_at(const void *caller, int at, const char *path, int flags, mode_t mode) {
    int seeded = open_if_pinned(caller, path);
    if (seeded >= 0) return seeded;
    if (flags & O_CREAT) trace(caller, "create", "");
    return KERNEL(openat, at, stand_in(caller, path), flags, mode);
}

/* The kernel ignores the mode unless a file is made, so it may be read without being passed. */
#define OPEN_HOOK(name, parameters, at) \
    int name parameters { \
        va_list rest; \
        va_start(rest, flags); \
        mode_t mode = va_arg(rest, mode_t); \
        va_end(rest); \
        return open_at(CALLER, at, path, flags, mode); \
    }

OPEN_HOOK(open, (const char *path, int flags, ...), AT_FDCWD)
OPEN_HOOK(open64, (const char *path, int flags, ...), AT_FDCWD)
OPEN_HOOK(openat, (int at, const char *path, int flags, ...), at)
OPEN_HOOK(openat64, (int at, const char *path, int flags, ...), at)

static FILE *open_stream(const void *caller, const char *path, const char *mode) {
    int seeded = open_if_pinned(caller, path);
    return seeded >= 0 ? fdopen(seeded, mode) : REAL(fopen64)(stand_in(caller, path), mode);
}

FILE *fopen(const char *path, const char *mode) { return open_stream(CALLER, path, mode); }

FILE *fopen64(const char *path, const char *mode) { return open_stream(CALLER, path, mode); }

FILE *freopen(const char *path, const char *mode, FILE *stream) {
    char name[32];
    int seeded = open_if_pinned(CALLER, path);
    snprintf(name, sizeof name, "/proc/self/fd/%d", seeded);
    return REAL(freopen64)(seeded >= 0 ? name : stand_in(CALLER, path), mode, stream);
}

char *getcwd(char *into, size_t size) {
    trace(CALLER, "getcwd", "");
    return as_moved(CALLER, REAL(getcwd)(into, size), into ? size : 0);
}

static int is_open_as(int file, const char *wanted) {
    char link[32], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return wanted && readlink(link, path, sizeof path - 1) > 0 && strcmp(path, wanted) == 0;
}

/* Shows which crate of a build script writes the text, or the binary file, that differs. */
ssize_t write(int file, const void *bytes, size_t length) {
    if (is_script && everyone.needle && memmem(bytes, length, everyone.needle, strlen(everyone.needle)))
        trace(CALLER, "write", "");
    if (is_script && everyone.trace && is_open_as(file, setting(&everyone, "needle_file"))) trace(CALLER, "write", "");
    return KERNEL(write, file, bytes, length, 0);
}
