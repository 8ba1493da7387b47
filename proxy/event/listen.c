#include "proxy/event/listen.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "proxy/event/transport.h"
#include "proxy/log/log.h"

enum {
    BACKLOG = 4096
};

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof value);
}

int listen_on(const struct address *address, const char *key)
{
    int fd = transport_socket(address->any.sa_family);
    if (fd >= 0) {
        set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
        if (address->any.sa_family == AF_INET6)
            set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
        if (bind(fd, &address->any, address_size(address)) == 0 && listen(fd, BACKLOG) == 0)
            return fd;
    }
    int error = errno;
    char text[ADDRESS_TEXT_MAX];
    log_error("cannot listen on %s: %s. %s %s.", address_format(address, text), strerror(error),
              error == EADDRINUSE ? "Stop what is using it, or change" : "Check", key);
    if (fd >= 0)
        close(fd);
    return -1;
}
