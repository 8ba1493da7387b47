/*
 * An LD_PRELOAD shim that holds threads up at random, as a busy machine does, but far more often.
 *
 * A thread may pause just after it has woken, let go of a lock or told another something: where a
 * test is apt to believe that the next step is done too. JITTER_MS is the longest pause. No thread
 * pauses for more than half of its time, so bulk transfers still end.
 */
#include <dlfcn.h>
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum {
    MS = 1000000,
    SECOND = 1000 * MS,
    SAVED_PAUSES_MAX = 4,
};

static int64_t longest_ns;
static _Thread_local int64_t paid_until_ns; /* each pause uses up twice its length of the past */
static _Thread_local unsigned seed;

__attribute__((constructor)) static void configure(void)
{
    const char *ms = getenv("JITTER_MS");
    longest_ns = ms ? strtol(ms, NULL, 10) * MS : 0;
}

static void pause_one_time_in(int odds)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    if (!seed)
        seed = (unsigned)clock.tv_nsec;
    int64_t now = clock.tv_sec * SECOND + clock.tv_nsec;
    if (rand_r(&seed) % odds != 0 || paid_until_ns > now)
        return;

    int64_t length = longest_ns / 1000 * (rand_r(&seed) % 1000);
    int64_t earliest = now - SAVED_PAUSES_MAX * longest_ns;
    paid_until_ns = (paid_until_ns > earliest ? paid_until_ns : earliest) + 2 * length;
    nanosleep(&(struct timespec){length / SECOND, length % SECOND}, NULL);
}

#define WRAP(type, name, odds, parameters, ...)                                                    \
    type wrapped_##name parameters __asm__(#name);                                                 \
    type wrapped_##name parameters                                                                 \
    {                                                                                              \
        static _Thread_local __typeof__(&wrapped_##name) real;                                     \
        if (!real)                                                                                 \
            real = (__typeof__(real))dlsym(RTLD_NEXT, #name);                                      \
        type result = real(__VA_ARGS__);                                                           \
        int error = errno;                                                                         \
        pause_one_time_in(odds);                                                                   \
        errno = error;                                                                             \
        return result;                                                                             \
    }

WRAP(int, epoll_wait, 8, (int fd, struct epoll_event *events, int count, int ms), fd, events, count,
     ms)
WRAP(int, poll, 16, (struct pollfd * fds, nfds_t count, int ms), fds, count, ms)
WRAP(int, pthread_mutex_unlock, 32, (pthread_mutex_t * mutex), mutex)
WRAP(int, sem_wait, 1, (sem_t * semaphore), semaphore)
WRAP(ssize_t, write, 4, (int fd, const void *data, size_t size), fd, data, size)
WRAP(ssize_t, send, 3, (int fd, const void *data, size_t size, int flags), fd, data, size, flags)
WRAP(ssize_t, sendto, 3,
     (int fd, const void *data, size_t size, int flags, const void *to, socklen_t to_size), fd,
     data, size, flags, to, to_size)
WRAP(ssize_t, sendmsg, 3, (int fd, const struct msghdr *message, int flags), fd, message, flags)
WRAP(int, shutdown, 2, (int fd, int how), fd, how)
WRAP(int, close, 16, (int fd), fd)
