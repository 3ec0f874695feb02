/* Tells the hash maps of a build script apart, by breakpoints at offsets that the settings give.
 *
 * std asks the system for keys once, and then gives each new map those keys with the first one higher.
 * That first key is the name of the map here. `map_made` is a function that hands out keys, and
 * `map_walked` one that starts to iterate. A map named by `map_varied` gets another second key, which
 * `map_round` chooses. */

#if defined(__x86_64__)
#include <sys/auxv.h>
#include <sys/mman.h>

#define BREAKPOINT 0xcc
#define SINGLE_STEP 0x100
#define MOST_BREAKPOINTS 2048
#define MOST_WALKS 500 /* For each function. */

static struct breakpoint {
    unsigned char *at, original;
    int makes_map, hits;
} breakpoints[MOST_BREAKPOINTS];
static int breakpoint_count, own_memory;

static void map_made(const void *at, uint64_t keys[2]) {
    THREAD_LOCAL uint64_t change; /* What was done to the thread's keys for the map before. */
    char name[24];
    const char *varied;
    snprintf(name, sizeof name, "%lx", keys[0]);
    trace(at, "map-made", name);
    keys[1] ^= change;
    change = 0;
    EACH_ENTRY(entry, &everyone)
        if ((varied = value_of(entry, "map_varied")) && strcmp(varied, name) == 0)
            change = atol(setting(&everyone, "map_round"));
    keys[1] ^= change;
}

/* The map is behind the second argument if the result needs memory, and else behind the first. Its
 * name is among its six words. */
static void map_walked(const void *at, const greg_t *registers) {
    uint64_t words[12] = {0};
    char names[12 * 17 + 1];
    pread(own_memory, words, 48, registers[REG_RSI]);
    pread(own_memory, words + 6, 48, registers[REG_RDI]);
    for (int word = 0, length = 0; word < 12; word++) length += sprintf(names + length, "%lx ", words[word]);
    trace(at, "map-walked", names);
}

/* A breakpoint is lifted for one instruction, after which the processor traps again. */
static void on_trap(int signal, siginfo_t *cause, void *context) {
    THREAD_LOCAL struct breakpoint *lifted;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    if (lifted) {
        if (lifted->makes_map || lifted->hits++ < MOST_WALKS) *lifted->at = BREAKPOINT;
        lifted = NULL;
        registers[REG_EFL] &= ~SINGLE_STEP;
        return;
    }
    for (int index = 0; index < breakpoint_count && !lifted; index++)
        if (breakpoints[index].at + 1 == (void *)registers[REG_RIP]) lifted = &breakpoints[index];
    if (!lifted) abort();
    int saved = errno;
    registers[REG_RIP]--;
    if (lifted->makes_map)
        map_made(lifted->at, (void *)registers[REG_RDI]);
    else
        map_walked(lifted->at, registers);
    *lifted->at = lifted->original;
    registers[REG_EFL] |= SINGLE_STEP;
    errno = saved;
}

__attribute__((constructor)) static void watch_maps(void) {
    Dl_info program;
    if (!is_script || !setting(&everyone, "map_made") || !dladdr((void *)getauxval(AT_ENTRY), &program)) return;
    int saved = errno;
    own_memory = KERNEL(openat, AT_FDCWD, "/proc/self/mem", O_RDONLY | O_CLOEXEC, 0);
    __sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO}, NULL);
    EACH_ENTRY(entry, &everyone) {
        const char *made = value_of(entry, "map_made"), *offset = made ? made : value_of(entry, "map_walked");
        if (!offset || breakpoint_count == MOST_BREAKPOINTS) continue;
        unsigned char *at = (unsigned char *)program.dli_fbase + atol(offset);
        if (mprotect((void *)((uintptr_t)at & ~4095ul), 4096, PROT_READ | PROT_WRITE | PROT_EXEC)) continue;
        breakpoints[breakpoint_count++] = (struct breakpoint){at, *at, made != NULL, 0};
        *at = BREAKPOINT;
    }
    errno = saved;
}
#endif
