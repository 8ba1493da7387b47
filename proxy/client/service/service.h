/* One request of one client, from its parsed head to the last byte of its reply. */
#pragma once

#include "proxy/client/client.h"

struct service;

/* Takes the request over. Both return NULL if memory is short. */
struct service *service_start(struct client *client, struct request *request);

/* Answers with an error where there is no request to speak of. */
struct service *service_start_refusal(struct client *client, const struct problem *problem);

enum service_result {
    SERVICE_WAITING, /* call again when the connection's task runs */
    SERVICE_KEEP,    /* the connection is ready for another request */
    SERVICE_LINGER,  /* close it, but the client may still be sending */
    SERVICE_CLOSE,
};

enum service_result service_advance(struct service *service);

/* Fills in all but the ID. Returns false if it has no request to show. */
bool service_show(struct service *service, struct shown_transfer *transfer);

/* Before service_free: tells a client that has had no answer yet why it is closed. */
void service_evict(struct service *service);

/* Logs and counts the request, finished or not. Accepts NULL. */
void service_free(struct service *service);
