/* The status of decryption: the CA, and how clients take to it. */
#pragma once

#include "proxy/admin/stats.h"
#include "proxy/http/json.h"
#include "proxy/tls/ca.h"

json_t *https_describe(const struct ca *ca, const struct stats *stats);
