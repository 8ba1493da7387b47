/* What the proxy does with a URL, as JSON. The functions return NULL if memory is short. */
#pragma once

#include "proxy/cache/manage.h"
#include "proxy/config/config.h"
#include "proxy/http/json.h"
#include "proxy/rules/rules.h"

/* Reads a URL as a person gives it: a fragment, which no client sends, is dropped. */
bool explain_parse_url(struct url *url, struct str text, struct problem *problem);

/* Adds the key of such a URL, or of a shared key that is given as such. */
bool explain_write_key(struct buf *out, const struct rules *rules, struct str text,
                       struct problem *problem);

/* The rule, the key, and the freshness that the rule sets. Its member "cached" is null. */
json_t *explain_ruling(const struct config *config, const struct requester *requester,
                       const struct url *url);

/* For a request that is made now. Any of the texts may be empty. It points into `address`. */
bool explain_read_requester(struct requester *requester, struct address *address, struct str client,
                            struct str user, struct str method, struct problem *problem);

/* The value for "cached". */
json_t *explain_report(const struct cache_report *report, int64_t now_ms);
