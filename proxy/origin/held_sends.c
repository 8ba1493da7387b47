#include "proxy/origin/held_sends.h"

#include <string.h>
#include <sys/socket.h>

static _Thread_local struct held_sends *current;

void held_sends_begin(struct held_sends *held)
{
    current = held;
}

void held_sends_end(void)
{
    held_sends_release(current);
    current = NULL;
}

void held_sends_release(struct held_sends *held)
{
    const char *bytes = held->bytes;
    for (const struct held_send *s = held->sends; s < held->sends + held->count; s++) {
        if (sendto(s->fd, bytes, s->size, MSG_NOSIGNAL, NULL, 0) != (ssize_t)s->size)
            shutdown(s->fd, SHUT_RDWR);
        bytes += s->size;
    }
    held->count = held->bytes_used = 0;
}

ssize_t holding_send(int fd, const void *bytes, size_t size, int flags) __asm__("send");

ssize_t holding_send(int fd, const void *bytes, size_t size, int flags)
{
    struct held_sends *held = current;
    bool is_held = held && flags == MSG_NOSIGNAL && size <= HELD_SEND_BYTES_MAX &&
                   sockets_is_parked(held->sockets, fd);
    if (held && (!is_held || held->count == HELD_SENDS_MAX))
        held_sends_release(held);
    if (!is_held)
        return sendto(fd, bytes, size, flags, NULL, 0);
    held->sends[held->count++] = (struct held_send){fd, size};
    memcpy(held->bytes + held->bytes_used, bytes, size);
    held->bytes_used += size;
    return (ssize_t)size;
}
