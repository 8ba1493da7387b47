/* A client's connection: it reads one request head after another, and has each served in turn. */
#pragma once

#include "proxy/client/frontend.h"
#include "proxy/client/pac.h"

/*
 *   ARRIVING ─► READING_HEAD ─► SERVING ─► LINGERING
 *                    ▲  ▲          │
 *                   IDLE ◄─────────┘
 */
enum client_state {
    CLIENT_ARRIVING,
    CLIENT_IDLE,
    CLIENT_READING_HEAD,
    CLIENT_SERVING,
    CLIENT_LINGERING,
};

struct client {
    struct downstream connection;
    struct frontend *frontend;
    struct binding binding;
    struct decryption *decryption; /* NULL unless its requests come over TLS */
    struct sni_relay *sni_relay;   /* NULL unless it has sent proxy.intercept_tls a hello */
    bool is_ending;                /* after the request in hand */

    /* Private. */
    enum client_state state;
    bool needs_recheck; /* the allow list has been replaced since it was admitted */
    unsigned served_this_turn;
    uint64_t moved_at; /* when a byte last went to or came from it */
    struct service *service;
    uint64_t transfer_id; /* of the service; 0 until that has been shown */
};

bool client_find_entry_point(const struct client *client, struct entry_point *entry_point);

/* Before anything else here. Clients then arrive in `frontend->clients`. */
void clients_init(struct frontend *frontend);

/* From any thread. Has the longest-stalled client closed soon, if that was due by `time`. */
bool clients_evict(struct frontend *frontend, uint64_t time);

/*
 * On the frontend's loop. Each client must pass the allow list again at its next request, and one
 * whose host is no longer decrypted is drained.
 */
void clients_recheck(struct frontend *frontend);

/* A request that is under way. */
struct shown_transfer {
    struct shown_request request;
    uint64_t id;
    uint64_t size;      /* of the reply with its head, or 0 if that is not known */
    uint64_t rate;      /* bytes a second */
    const char *source; /* where its bytes are coming from */
};

/* On the frontend's loop. Each returns whether there is such a transfer. */
bool client_show_transfer(struct client *client, struct shown_transfer *transfer);
bool clients_cancel_transfer(struct frontend *frontend, uint64_t id);

/* On the frontend's loop. Draining closes idle connections, and others after their reply. */
void clients_drain(struct frontend *frontend);
void clients_close(struct frontend *frontend);
