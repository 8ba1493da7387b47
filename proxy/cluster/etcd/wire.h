/*
 * The JSON of etcd's gateway, in which bytes are base64, numbers are strings, and zero is left out.
 * What builds a value takes over those that it is given, and passes a NULL on.
 */
#pragma once

#include "proxy/http/json.h"

/* All of these return an operation for a transaction. A `folder` ends in a slash. */
json_t *etcd_put(const char *key, struct str value, int64_t lease); /* 0: no lease */
json_t *etcd_delete(const char *key);
json_t *etcd_delete_folder(const char *folder);
json_t *etcd_list(const char *folder, unsigned limit, bool with_values);
json_t *etcd_count(const char *folder);
json_t *etcd_delete_if_unchanged(struct str key, int64_t revision);

/* Conditions. A key that does not exist has revision 0. A folder's deletions go unnoticed. */
json_t *etcd_key_is_at(struct str key, int64_t revision);
json_t *etcd_folder_is_no_newer(const char *folder, int64_t revision);

json_t *etcd_transaction(json_t *conditions, json_t *operations);

json_t *etcd_folder(const char *folder); /* as a range of keys */
json_t *etcd_bytes(struct str bytes);
json_t *etcd_number(int64_t number);

/* What is absent or malformed reads as 0. */
int64_t etcd_number_at(const json_t *object, const char *path);

/* Replaces the contents of `out`. What is absent reads as empty. */
bool etcd_bytes_at(const json_t *object, const char *path, struct buf *out);

/* The answer to a transaction's operation that lists or counts, or NULL. */
const json_t *etcd_range_at(const json_t *reply, size_t operation);
