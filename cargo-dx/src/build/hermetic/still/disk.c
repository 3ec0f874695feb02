/* The order of directories, the owners and times of files, and files that tell of the machine. */

/* A directory that is being read, with its entries in order. */
struct sorted {
    DIR *directory;
    struct sorted *next_directory;
    struct dirent64 **entries;
    size_t count, given;
};

static struct sorted *open_directories;
static pthread_mutex_t directories_lock = PTHREAD_MUTEX_INITIALIZER;

/* Takes the directory's entries out of the list, so that no lock is held while they are used. */
static struct sorted *take_sorted(DIR *directory) {
    pthread_mutex_lock(&directories_lock);
    struct sorted **link = &open_directories, *found;
    while ((found = *link) && found->directory != directory) link = &found->next_directory;
    if (found) *link = found->next_directory;
    pthread_mutex_unlock(&directories_lock);
    return found;
}

static int compare_entries(const void *a, const void *b) {
    return strcmp((*(struct dirent64 *const *)a)->d_name, (*(struct dirent64 *const *)b)->d_name);
}

static void *allocated(void *memory) {
    if (!memory) abort();
    return memory;
}

struct dirent64 *readdir64(DIR *directory) {
    if (!pins_order) return REAL(readdir64)(directory);
    struct sorted *sorted = take_sorted(directory);
    if (!sorted) {
        sorted = allocated(calloc(1, sizeof *sorted));
        sorted->directory = directory;
        for (struct dirent64 *entry; (entry = REAL(readdir64)(directory)); sorted->count++) {
            if ((sorted->count & (sorted->count + 1)) == 0)
                sorted->entries = allocated(realloc(sorted->entries, (sorted->count + 1) * 2 * sizeof entry));
            sorted->entries[sorted->count] = memcpy(allocated(malloc(sizeof *entry + 8)), entry, entry->d_reclen);
        }
        qsort(sorted->entries, sorted->count, sizeof *sorted->entries, compare_entries);
    }
    pthread_mutex_lock(&directories_lock);
    sorted->next_directory = open_directories;
    open_directories = sorted;
    pthread_mutex_unlock(&directories_lock);
    return sorted->given < sorted->count ? sorted->entries[sorted->given++] : NULL;
}

/* The two kinds of entry are the same on 64-bit systems. */
struct dirent *readdir(DIR *directory) { return (struct dirent *)readdir64(directory); }

static DIR *without_entries(DIR *directory) {
    struct sorted *sorted = take_sorted(directory);
    while (sorted && sorted->count) free(sorted->entries[--sorted->count]);
    if (sorted) free(sorted->entries);
    free(sorted);
    return directory;
}

void rewinddir(DIR *directory) { REAL(rewinddir)(without_entries(directory)); }
int closedir(DIR *directory) { return REAL(closedir)(without_entries(directory)); }

/* Whether `path` is a header or a library to link with, which a build script must not find. */
static int is_hidden(const void *caller, const char *path) {
    if (!hides_libraries || !path || *path != '/' || starts_with(path, PLACE)) return 0;
    const char *ending = strrchr(path, '.');
    int is_library = ending && (!strcmp(ending, ".a") || !strcmp(ending, ".so") || !strcmp(ending, ".pc"));
    int is_header = (ending && !strcmp(ending, ".h")) || strstr(path, "/include");
    return (is_library || is_header) && is_built_here(caller) && (errno = ENOENT);
}

/* Automake's configure scripts write this file, and stop unless it is newer than they are. Many build
 * scripts copy their sources first, so that both are the build's own. */
static int is_clock_probe(const char *path) { return path && !strcmp(path, "conftest.file"); }

/* What the build wrote has the epoch for its time, and all else is a second older. */
#define PIN_TIMES(path, modified, ...) \
    ({ \
        __typeof__(modified) *times[] = {&modified, __VA_ARGS__}; \
        int is_old = modified.tv_sec * BILLION + modified.tv_nsec <= started_ns; \
        for (size_t i = 0; pins_times && i < sizeof times / sizeof *times; i++) \
            times[i]->tv_sec = epoch - is_old + is_clock_probe(path), times[i]->tv_nsec = 0; \
    })

static int describe(const void *caller, int at, const char *path, struct stat *into, int flags) {
    if (is_hidden(caller, path) || KERNEL(newfstatat, at, path, into, flags) < 0) return -1;
    PIN_TIMES(path, into->st_mtim, &into->st_atim, &into->st_ctim);
    if (pins_owner) into->st_uid = into->st_gid = USER_ID;
    return 0;
}

/* Named apart because libc declares each with a type of its own. Before 2.33 they take a version. */
#define DESCRIBERS(name, old_name, parameters, ...) \
    int name##_32(parameters) __asm__(#name), name##_64(parameters) __asm__(#name "64"); \
    int name##_old_32(int, parameters) __asm__(#old_name), name##_old_64(int, parameters) __asm__(#old_name "64"); \
    int name##_32(parameters) { return describe(CALLER, __VA_ARGS__); } \
    int name##_64(parameters) { return describe(CALLER, __VA_ARGS__); } \
    int name##_old_32(int version, parameters) { return describe(CALLER, __VA_ARGS__); } \
    int name##_old_64(int version, parameters) { return describe(CALLER, __VA_ARGS__); }

#define BY_PATH const char *path, void *into
#define BY_FILE int file, void *into
#define BY_BOTH int at, const char *path, void *into, int flags
DESCRIBERS(stat, __xstat, BY_PATH, AT_FDCWD, path, into, 0)
DESCRIBERS(lstat, __lxstat, BY_PATH, AT_FDCWD, path, into, AT_SYMLINK_NOFOLLOW)
DESCRIBERS(fstat, __fxstat, BY_FILE, file, "", into, AT_EMPTY_PATH)
DESCRIBERS(fstatat, __fxstatat, BY_BOTH, at, path, into, flags)

int statx(int at, const char *path, int flags, unsigned wanted, struct statx *into) {
    if (is_hidden(CALLER, path) || kernel(SYS_statx, at, (long)path, flags, wanted, (long)into, 0) < 0) return -1;
    PIN_TIMES(path, into->stx_mtime, &into->stx_atime, &into->stx_ctime, &into->stx_btime);
    if (pins_times) into->stx_mask |= STATX_BTIME;
    if (pins_owner) into->stx_uid = into->stx_gid = USER_ID;
    return 0;
}

/* A descriptor of the file that stands in for `path`, or -1. */
static int open_stand_in(const char *path) {
    if (!pins_machine || !path) return -1;
    int saved = errno, file = -1;
    if (pins_randomness() && (!strcmp(path, "/dev/urandom") || !strcmp(path, "/dev/random"))) {
        unsigned char page[4096];
        file = KERNEL(memfd_create, "random", 0, 0, 0);
        for (int i = 0; file >= 0 && i < 256; i++) {
            fill_randomly(page, sizeof page);
            KERNEL(pwrite64, file, page, sizeof page, i * sizeof page);
        }
    } else if (starts_with(path, "/etc/") || starts_with(path, "/proc/") || starts_with(path, "/sys/")) {
        char name[256];
        snprintf(name, sizeof name, PLACE "/machine/%s", path);
        for (char *c = name + sizeof PLACE "/machine"; (c = strchr(c, '/'));) *c = '_';
        file = KERNEL(openat, AT_FDCWD, name, O_RDONLY, 0);
    }
    errno = saved;
    return file;
}

static int open_file(const void *caller, int at, const char *path, int flags, int mode) {
    int file = flags & (O_DIRECTORY | O_ACCMODE) ? -1 : open_stand_in(path);
    if (file >= 0) return KERNEL(fcntl, file, F_SETFD, flags & O_CLOEXEC ? FD_CLOEXEC : 0, 0), file;
    return is_hidden(caller, path) ? -1 : KERNEL(openat, at, path, flags, mode);
}

/* On these systems a variadic argument is passed like any other, and the kernel ignores a spare mode. */
#define OPENER(name, at, ...) \
    int name##_hook(__VA_ARGS__, int flags, int mode) __asm__(#name); \
    int name##_hook(__VA_ARGS__, int flags, int mode) { return open_file(CALLER, at, path, flags, mode); }

OPENER(open, AT_FDCWD, const char *path)
OPENER(open64, AT_FDCWD, const char *path)
OPENER(openat, at, int at, const char *path)
OPENER(openat64, at, int at, const char *path)

FILE *fopen64(const char *path, const char *mode) {
    int file = *mode == 'r' ? open_stand_in(path) : -1;
    return file >= 0 ? fdopen(file, "r") : REAL(fopen64)(path, mode);
}

FILE *fopen(const char *path, const char *mode) { return fopen64(path, mode); }

FILE *freopen(const char *path, const char *mode, FILE *stream) {
    char other[32];
    int file = *mode == 'r' ? open_stand_in(path) : -1;
    snprintf(other, sizeof other, "/proc/self/fd/%d", file);
    return REAL(freopen64)(file >= 0 ? other : path, mode, stream);
}
