/* Who may use the proxy, and for what. Addresses are checked later, once names are resolved. */
#pragma once

#include "proxy/config/config.h"
#include "proxy/http/request.h"

/* Each returns false with the problem. */
bool permission_for_client(const struct config *config, const struct address *client,
                           struct problem *problem);
bool permission_for_purge(const struct config *config, const struct address *client,
                          struct problem *problem);

/* Whether the request is of a kind that this listener takes. */
bool permission_for_form(const struct request *request, bool is_intercepted,
                         struct problem *problem);

/* `name` is this proxy's, in Via. */
bool permission_for_target(const struct config *config, struct str name,
                           const struct request *request, struct problem *problem);

/* By the rules with conditions, which may also keep the request out of the cache. */
bool permission_for_requester(const struct config *config, const struct requester *requester,
                              const struct request *request, bool *bypasses,
                              struct problem *problem);

/* Whether the rules list this site to be decrypted. If not, it is only tunnelled. */
bool permission_for_decryption(const struct config *config, const struct url *site);
