/* Who is building, and on which machine. */

#define ID_HOOK(type, name) \
    type name(void) { \
        long id = asked(CALLER, #name)->uid; \
        return id ? id : KERNEL(name, 0, 0, 0, 0); \
    }

ID_HOOK(uid_t, getuid)
ID_HOOK(uid_t, geteuid)
ID_HOOK(gid_t, getgid)
ID_HOOK(gid_t, getegid)

static uid_t own_uid(const struct settings *settings) {
    return settings->uid ? settings->uid : KERNEL(geteuid, 0, 0, 0, 0);
}

static gid_t own_gid(const struct settings *settings) {
    return settings->uid ? settings->uid : KERNEL(getegid, 0, 0, 0, 0);
}

static struct passwd *own_account(const struct settings *settings, struct passwd *into) {
    char *user = (char *)settings->user;
    *into = (struct passwd){user, "x", own_uid(settings), own_gid(settings), user, (char *)settings->home, "/bin/sh"};
    return into;
}

static struct group *own_group(const struct settings *settings, struct group *into) {
    static char *no_members[1];
    *into = (struct group){(char *)settings->user, "x", own_gid(settings), no_members};
    return into;
}

/* A look-up in both of its forms. `is_own` tests `key` against `settings`. */
#define LOOKUP_HOOK(record, name, key_type, is_own, fill) \
    struct record *name(key_type key) { \
        static struct record own; \
        const struct settings *settings = asked(CALLER, #name); \
        return settings->user && (is_own) ? fill(settings, &own) : REAL(name)(key); \
    } \
    int name##_r(key_type key, struct record *into, char *room, size_t size, struct record **found) { \
        const struct settings *settings = asked(CALLER, #name); \
        if (!settings->user || !(is_own)) return REAL(name##_r)(key, into, room, size, found); \
        *found = fill(settings, into); \
        return 0; \
    }

LOOKUP_HOOK(passwd, getpwuid, uid_t, key == own_uid(settings), own_account)
LOOKUP_HOOK(passwd, getpwnam, const char *, strcmp(key, settings->user) == 0, own_account)
LOOKUP_HOOK(group, getgrgid, gid_t, key == own_gid(settings), own_group)

char *getlogin(void) {
    const char *user = asked(CALLER, "getlogin")->user;
    return user ? (char *)user : REAL(getlogin)();
}

int getlogin_r(char *into, size_t size) {
    const char *user = asked(CALLER, "getlogin")->user;
    if (!user) return REAL(getlogin_r)(into, size);
    return (size_t)snprintf(into, size, "%s", user) < size ? 0 : ERANGE;
}

int gethostname(char *into, size_t size) {
    const char *host = asked(CALLER, "gethostname")->host;
    if (!host) return REAL(gethostname)(into, size);
    if ((size_t)snprintf(into, size, "%s", host) < size) return 0;
    errno = ENAMETOOLONG;
    return -1;
}

int uname(struct utsname *into) {
    const struct settings *settings = asked(CALLER, "uname");
    if (KERNEL(uname, into, 0, 0, 0) < 0) return -1;
    if (settings->host) snprintf(into->nodename, sizeof into->nodename, "%s", settings->host);
    if (settings->kernel) {
        /* Only a suffix: scripts choose features by the numbers before it. */
        strncat(into->release, settings->kernel, sizeof into->release - strlen(into->release) - 1);
        strncat(into->version, settings->kernel, sizeof into->version - strlen(into->version) - 1);
    }
    return 0;
}
