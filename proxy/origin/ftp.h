/* Answers an HTTP request for an ftp:// URL as an HTTP server would. Passive mode only. */
#pragma once

#include "proxy/origin/transfer.h"

/*
 * Takes the connection's socket. `head` is the request, in origin form. The route must outlive the
 * result, which is NULL, with the problem, on failure.
 */
struct ftp *ftp_start(struct route *route, struct connection *connection, struct str head,
                      struct task *waiter, struct problem *problem);

/* As transport_read, for the bytes of the reply. IO_FAILED comes with the problem. */
enum io_result ftp_read(struct ftp *ftp, char *bytes, size_t size, size_t *count,
                        struct problem *problem);

void ftp_free(struct ftp *ftp); /* accepts NULL */
