/* Another node's connection to this one: it proves the secret, and asks one question after another.
 */
#pragma once

#include "proxy/client/client.h"

/* From any thread. The frontend's loop takes the socket over. */
void guest_arrive(struct frontend *frontend, const struct arrival *arrival);

/* As clients_drain and clients_close. */
void guests_drain(struct frontend *frontend);
void guests_close(struct frontend *frontend);
