/* Another node's connection to this one: it proves the secret, and asks one RPC after another.
 */
#pragma once

#include "proxy/client/client.h"

/* From any thread. The frontend's loop takes the socket over. */
void inbound_link_arrive(struct frontend *frontend, const struct arrival *arrival);

/* As clients_drain and clients_close. */
void inbound_links_drain(struct frontend *frontend);
void inbound_links_close(struct frontend *frontend);
