/* With the setting `plain_processor`, the machine seems to have the plainest processor of its
 * architecture: to a compiler that is told to optimise for `native`, and to `cpuid`. */

#if defined(__x86_64__)
#include <cpuid.h>
#include <signal.h>
#include <ucontext.h>

#define PLAIN_ARCH "-march=x86-64"
#define SET_CPUID 0x1012 /* Zero makes the instruction raise SIGSEGV, in this thread and those it starts. */

extern int __sigaction(int signal, const struct sigaction *new, struct sigaction *old);

static int traps_cpuid;
static struct sigaction programs_handler;

static void make_plain(unsigned leaf, unsigned answer[4]) {
    if (leaf == 1) {
        answer[0] = 0xf48;      /* Family, model and stepping. */
        answer[2] &= 1u << 31;  /* Every extension after SSE2. What is left tells of a hypervisor. */
    } else if (leaf == 7) {
        answer[1] = answer[2] = answer[3] = 0;
    } else if (leaf == 0x80000001) {
        answer[2] = 0;
    } else if (leaf >= 0x80000002 && leaf <= 0x80000004) {
        memset(answer, 0, 16);
        if (leaf == 0x80000002) memcpy(answer, "dx processor", 12);
    }
}

static void on_fault(int signal, siginfo_t *cause, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    const unsigned char *at = (void *)registers[REG_RIP];
    int saved = errno;
    KERNEL(arch_prctl, SET_CPUID, 1, 0, 0);
    if (cause->si_code != SI_KERNEL || at[0] != 0x0f || at[1] != 0xa2) {
        /* A true fault. It comes again, and is then the program's to handle. */
        traps_cpuid = 0;
        __sigaction(SIGSEGV, &programs_handler, NULL);
        if (cause->si_code <= 0) raise(signal);
        return;
    }
    unsigned leaf = registers[REG_RAX], answer[4];
    __cpuid_count(leaf, registers[REG_RCX], answer[0], answer[1], answer[2], answer[3]);
    /* rustc and LLVM get the truth: only macros are of interest there. */
    if (!is_rustc() || built_here(at)) {
        if (setting(asked(at, "cpuid"), "plain_processor")) make_plain(leaf, answer);
    }
    registers[REG_RAX] = answer[0], registers[REG_RBX] = answer[1];
    registers[REG_RCX] = answer[2], registers[REG_RDX] = answer[3];
    registers[REG_RIP] += 2;
    KERNEL(arch_prctl, SET_CPUID, 0, 0, 0);
    errno = saved;
}

int sigaction(int signal, const struct sigaction *new, struct sigaction *old) {
    if (signal != SIGSEGV || !traps_cpuid) return __sigaction(signal, new, old);
    struct sigaction before = programs_handler;
    if (new) programs_handler = *new;
    if (old) *old = before;
    return 0;
}

/* Only in programs of the build's own and in rustc: others may block the signal, or need it. */
static void trap_cpuid(void) {
    char program[PATH_MAX] = "";
    readlink("/proc/self/exe", program, sizeof program - 1);
    if (!(is_rustc() ? !everyone.script : starts_with(program, everyone.scratch))) return;
    if (KERNEL(arch_prctl, SET_CPUID, 1, 0, 0) < 0) return;
    struct sigaction ours = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};
    traps_cpuid = __sigaction(SIGSEGV, &ours, &programs_handler) == 0;
    if (traps_cpuid) KERNEL(arch_prctl, SET_CPUID, 0, 0, 0);
}
#else
#define PLAIN_ARCH "-march=armv8-a"
static void trap_cpuid(void) {}
#endif

static void replace_native(int count, char **arguments) {
    static char *const flags[][2] = {
        {"-march=native", PLAIN_ARCH},
        {"-mtune=native", "-mtune=generic"},
        {"-mcpu=native", "-mcpu=generic"},
        {"target-cpu=native", "target-cpu=generic"},
        {"-Ctarget-cpu=native", "-Ctarget-cpu=generic"},
    };
    for (int at = 1; at < count; at++)
        for (size_t flag = 0; flag < sizeof flags / sizeof *flags; flag++)
            if (strcmp(arguments[at], flags[flag][0]) == 0) {
                trace(NULL, "native", arguments[at]);
                arguments[at] = flags[flag][1];
            }
}

__attribute__((constructor)) static void start_processor(int count, char **arguments) {
    int saved = errno, is_plain = setting(&everyone, "plain_processor") != NULL;
    if (is_plain || setting(&in_scope, "plain_processor")) trap_cpuid();
    /* The flags that cargo gives rustc are varied apart. A build script may run rustc too. */
    const char *name = program_invocation_short_name;
    int is_compiler = strstr(name, "cc") || strstr(name, "++") || strstr(name, "clang") || strstr(name, "fortran");
    if (is_plain && (is_compiler || (is_rustc() && everyone.script))) replace_native(count, arguments);
    errno = saved;
}
