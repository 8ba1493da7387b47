/*
 * An LD_PRELOAD shim that moves one process's wall clock. The file CLOCK_STEP_CONTROL holds the
 * seconds to add, as a native 64-bit number, and may be overwritten in place at any time.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static const volatile int64_t *step_s;

__attribute__((constructor)) static void configure(void)
{
    const char *path = getenv("CLOCK_STEP_CONTROL");
    int fd = path ? open(path, O_RDONLY) : -1;
    void *mapped = mmap(NULL, sizeof *step_s, PROT_READ, MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED)
        abort();
    step_s = mapped;
    close(fd);
}

int stepped_clock_gettime(clockid_t clock, struct timespec *now) __asm__("clock_gettime");
int stepped_clock_gettime(clockid_t clock, struct timespec *now)
{
    static _Thread_local __typeof__(&clock_gettime) real;
    if (!real)
        real = (__typeof__(real))dlsym(RTLD_NEXT, "clock_gettime");
    int result = real(clock, now);
    if (result == 0 && clock == CLOCK_REALTIME && step_s)
        now->tv_sec += *step_s;
    return result;
}
