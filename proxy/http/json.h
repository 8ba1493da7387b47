/* Small helpers around jansson. Like it, each takes NULL for a value and passes the failure on. */
#pragma once

#include <jansson.h>

#include "base/buf.h"

/* A string from any bytes. Unless they are UTF-8 with no control character, those become %XX. */
json_t *json_text(struct str text);

/* An array with such a string for each line. */
json_t *json_lines(const struct buf *text);

json_t *json_count(uint64_t count);

/*
 * Both take over the reference to the new value. On failure they free everything and return NULL.
 */
json_t *json_with(json_t *object, const char *key, json_t *value);
json_t *json_with_item(json_t *array, json_t *value);

/* Each follows a path of keys such as "storage.scrub.running". What is absent reads as nothing. */
json_t *json_at(const json_t *object, const char *path);
const char *json_text_at(const json_t *object, const char *path);
uint64_t json_count_at(const json_t *object, const char *path);
bool json_flag_at(const json_t *object, const char *path);

/* Adds it indented, with a closing newline. */
void json_write(struct buf *out, const json_t *value);
