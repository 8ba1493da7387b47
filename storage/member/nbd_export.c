#include "storage/member/nbd_export.h"

#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/numbers.h"

enum {
    REQUEST_BYTES_MAX = 32 * 1024 * 1024, /* what a server that names no limit must accept */
};

const char *export_inspect(struct nbd_handle *handle, struct export_traits *traits)
{
    int64_t size = nbd_get_size(handle);
    int64_t least = nbd_get_block_size(handle, LIBNBD_SIZE_MINIMUM);
    int64_t most = nbd_get_block_size(handle, LIBNBD_SIZE_MAXIMUM);
    *traits = (struct export_traits){
        .size = size > 0 ? size - size % EXPORT_BLOCK_BYTES : 0,
        .request_max = most > 0 ? u64_min(most, REQUEST_BYTES_MAX) : REQUEST_BYTES_MAX,
        .can_flush = nbd_can_flush(handle) == 1,
    };
    if (nbd_is_read_only(handle) != 0)
        return "the export is read-only";
    if (!traits->can_flush && nbd_can_fua(handle) != 1)
        return "the export can't flush, so nothing on it would be durable";
    if (least > EXPORT_BLOCK_BYTES)
        return "the export's minimum block size is over 4096 bytes";
    return traits->size == 0 ? "the export is empty" : NULL;
}

/*
 * The claim is an abstract socket, which goes with its process. It is named after the server's
 * address rather than its host name, of which it may have several.
 */
int export_claim(struct nbd_handle *handle, const char *name, int *claim)
{
    struct sockaddr_storage server = {0};
    socklen_t length = sizeof server;
    if (getpeername(nbd_aio_get_fd(handle), (struct sockaddr *)&server, &length) != 0)
        return errno;
    unsigned char digest[crypto_generichash_BYTES];
    char text[2 * sizeof digest + 1];
    crypto_generichash(digest, sizeof digest, (const unsigned char *)name, strlen(name),
                       (const unsigned char *)&server, length);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "wisecache-nbd-%s",
             sodium_bin2hex(text, sizeof text, digest, sizeof digest));

    *claim = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (*claim >= 0 && bind(*claim, (struct sockaddr *)&address, sizeof address) == 0)
        return 0;
    return errno == EADDRINUSE ? EBUSY : errno;
}
