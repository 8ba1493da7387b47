#include "proxy/origin/barred.h"

static struct in6_addr mapped(const struct address *address)
{
    if (address->any.sa_family == AF_INET6)
        return address->v6.sin6_addr;
    return (struct in6_addr){.s6_addr32 = {0, 0, htonl(0xffff), address->v4.sin_addr.s_addr}};
}

void barred_add(struct buf *barred, const struct address *address)
{
    struct in6_addr ip = mapped(address);
    buf_add(barred, (struct str){(const char *)&ip, sizeof ip});
}

bool barred_has(struct str barred, const struct address *address)
{
    struct in6_addr ip = mapped(address);
    for (; barred.len >= sizeof ip; barred = str_skip(barred, sizeof ip)) {
        if (memcmp(barred.ptr, &ip, sizeof ip) == 0)
            return true;
    }
    return false;
}
