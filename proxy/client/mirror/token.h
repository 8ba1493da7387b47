/*
 * Tokens for container clients. One that pings /v2/ has not yet said which registry it wants, and
 * may be unable to reach that registry's token server. So the mirror names itself as the realm.
 */
#pragma once

#include "proxy/client/mirror/link.h"
#include "proxy/client/mirror/target.h"

/* A parameter of the Bearer challenge in a WWW-Authenticate value, without its quotes. */
bool challenge_find(struct str challenges, struct str name, struct str *value);

/* Adds the realm that gets tokens for a registry or, if that is empty, for the scope's. */
void token_write_realm(struct buf *out, struct str mirror, struct str registry);

/* Adds the URL at which the challenge's realm gives the token that `query` asks the mirror for. */
void token_write_url(struct buf *out, struct str challenges, struct str query, struct str prefix);

/*
 * For a registry that has no tokens, adds the JSON of one that only the mirror understands. It
 * stands for the Basic credentials in `authorization`, or for none.
 */
void token_write_own(struct buf *out, struct str authorization);

/* Whether it is such a token. If so, `basic` is what follows "Basic ", or is empty. */
bool token_is_own(struct str authorization, struct str *basic);
