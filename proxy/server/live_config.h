/* All that a reload replaces: the settings, and the files that are opened by them. */
#pragma once

#include "proxy/client/auth.h"
#include "proxy/config/config.h"
#include "proxy/config/reload.h"
#include "proxy/log/access.h"
#include "proxy/tls/terminator.h"
#include "proxy/tls/trust.h"

/* The settings that the server started with, which outlive every live config, and their source. */
struct config_origin {
    const struct config *first;
    const char *path;
    const char *const *overrides;
    size_t override_count;
};

/* Adds a line to `errors` if it is not. */
bool config_origin_is_rereadable(const struct config_origin *origin, struct buf *errors);

struct live_config {
    const struct config *config;
    struct auth *auth;             /* NULL if clients need no password */
    struct access_log *access_log; /* NULL if it is off */
    struct trust *trust;
    struct terminator *terminator; /* NULL without https.listen */

    struct config *reloaded; /* private: `config`, unless that is the first */
};

/* Adds a line for each error. live_config_close is due whatever this returns. */
bool live_config_open(struct live_config *live, const struct config *config, struct buf *errors);

/* Reads the settings again. It leaves `running` alone, and on failure leaves nothing to close. */
bool live_config_open_next(struct live_config *next, const struct live_config *running,
                           const struct config_origin *origin, struct reload_report *report);

/* Closes what it does not share with `survivor`, which may be NULL. */
void live_config_close(struct live_config *live, const struct live_config *survivor);
