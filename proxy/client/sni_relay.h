/*
 * A connection to proxy.intercept_tls. Its ClientHello stands for a CONNECT to port 443 of the host
 * that it names, and is served as one, but for the HTTP reply.
 */
#pragma once

#include "proxy/client/client.h"

/* As downstream_read_head. The hello stays in the input, for the origin. */
enum parse_result sni_relay_read(struct client *client, struct request **connect,
                                 struct problem *problem);

/* Whether the host is listed, and the hello is not one that this proxy has sent on itself. */
bool sni_relay_admits(struct client *client, const struct request *connect,
                      struct problem *problem);

/* Adds the TLS alert that takes the place of an error page. */
void sni_relay_write_refusal(struct buf *out, int status);

void sni_relay_free(struct sni_relay *relay); /* accepts NULL */
