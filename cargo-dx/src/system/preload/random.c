/* Random bytes come from ChaCha20 under a key that is fresh for each audit: as unpredictable as
 * the kernel's, but the same in a replay. */

#define ROTATE(x, by) ((x) << (by) | (x) >> (32 - (by)))

static void quarter_round(uint32_t *x, int a, int b, int c, int d) {
    x[a] += x[b], x[d] = ROTATE(x[d] ^ x[a], 16);
    x[c] += x[d], x[b] = ROTATE(x[b] ^ x[c], 12);
    x[a] += x[b], x[d] = ROTATE(x[d] ^ x[a], 8);
    x[c] += x[d], x[b] = ROTATE(x[b] ^ x[c], 7);
}

static void fill_from_seed(const char *seed, unsigned char *into, size_t length, uint32_t *counter) {
    uint32_t start[16] = {0x61707865, 0x3320646e, 0x79622d32, 0x6b206574}, x[16];
    for (int digit = 0; digit < 64 && seed[digit]; digit++)
        start[4 + digit / 8] = start[4 + digit / 8] * 16 + (seed[digit] & 15) + (seed[digit] > '9' ? 9 : 0);
    for (size_t done = 0; done < length; done += sizeof x) {
        start[12] = __sync_fetch_and_add(counter, 1);
        memcpy(x, start, sizeof x);
        for (int round = 0; round < 10; round++) {
            for (int i = 0; i < 4; i++) quarter_round(x, i, 4 + i, 8 + i, 12 + i);
            for (int i = 0; i < 4; i++) quarter_round(x, i, 4 + (i + 1) % 4, 8 + (i + 2) % 4, 12 + (i + 3) % 4);
        }
        for (int i = 0; i < 16; i++) x[i] += start[i];
        memcpy(into + done, x, length - done < sizeof x ? length - done : sizeof x);
    }
}

static ssize_t random_bytes(const void *caller, const char *call, void *into, size_t length, unsigned flags) {
    static uint32_t blocks;
    const struct settings *settings = asked(caller, call);
    note_randomness(caller, length, flags);
    if (!settings->seed || uses_network) return KERNEL(getrandom, into, length, flags, 0);
    fill_from_seed(settings->seed, into, length, stream_of(caller, &blocks));
    return length;
}

ssize_t getrandom(void *into, size_t length, unsigned flags) {
    return random_bytes(CALLER, "getrandom", into, length, flags);
}

int getentropy(void *into, size_t length) {
    return random_bytes(CALLER, "getentropy", into, length, 0) < 0 ? -1 : 0;
}

/* Stands in for /dev/urandom, in the replays that pin it. */
static int open_seeded_file(const char *seed) {
    static uint32_t blocks = 1u << 31;
    unsigned char page[4096];
    int file = KERNEL(memfd_create, "urandom", 0, 0, 0);
    for (int pages = 0; file >= 0 && pages < 64; pages++) {
        fill_from_seed(seed, page, sizeof page, &blocks);
        KERNEL(write, file, page, sizeof page, 0);
    }
    lseek(file, 0, SEEK_SET);
    return file;
}

/* Past the kernel's greatest process id, so that a signal sent to it reaches nobody. */
#define PINNED_PID 4242424

pid_t getpid(void) { return asked(CALLER, "getpid")->pin_pid ? PINNED_PID : KERNEL(getpid, 0, 0, 0, 0); }

pid_t getppid(void) { return asked(CALLER, "getppid")->pin_pid ? PINNED_PID + 1 : KERNEL(getppid, 0, 0, 0, 0); }
