/* What a URL of the mirror stands for: /mirror/HOST/PATH, or a container client's /v2/PATH. */
#pragma once

#include "proxy/config/config.h"
#include "proxy/http/problem.h"

#define TOKEN_PATH "/v2/_token" /* no repository's name starts with an underscore */
#define PORT_MARK "__"          /* for the colon, which a repository's name can't hold */

/* Images name the best-known registry by another host than the one that serves it. */
#define HUB_NAME "docker.io"
#define HUB_HOST "registry-1.docker.io"

/* Zeroed at first. */
struct mirror_target {
    enum {
        MIRROR_FILE,
        MIRROR_PING,  /* /v2/ itself, by which a container client learns how to log in */
        MIRROR_TOKEN, /* TOKEN_PATH */
    } kind;
    enum registry registry; /* none if a ping or a token is for no registry in particular */
    struct url url;         /* for those two, the registry's own /v2/ */
    struct str prefix;      /* "HOST/", if that stands before a repository's name; else empty */
    bool is_named;          /* by the ns parameter */
    bool is_anonymous;      /* it has ANONYMOUS_MARK */
    struct buf text;        /* of the URL */
    struct buf scope;       /* private */
};

bool mirror_has_path(struct str path);

/* Fails unless a `registry` rule lists the host. It borrows from `path`, which has its query. */
bool mirror_target_read(struct mirror_target *target, const struct config *config, struct str path,
                        struct problem *problem);

void mirror_target_free(struct mirror_target *target);
