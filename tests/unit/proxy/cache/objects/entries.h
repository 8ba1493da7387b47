/* Entries for tests. */
#pragma once

#include <stdio.h>

#include "proxy/cache/objects/entry.h"
#include "tests/unit/base/check.h"

/* Lasts until the next call. */
static inline struct key numbered_key(uint64_t number)
{
    static char text[64];
    snprintf(text, sizeof text, "http://a/%llu", (unsigned long long)number);
    return key_of(str_of(text));
}

static inline struct entry *object_of(struct key key, uint64_t version, size_t size)
{
    struct blob *blob = blob_new(size);
    assert_non_null(blob);
    struct entry_facts facts = {ENTRY_OBJECT, version, .status = 200, .length = size};
    struct entry *entry = entry_new(key, &facts, STR("HTTP/1.1 200 OK\r\n"),
                                    (struct piece){blob, {blob->bytes, size}});
    blob_release(blob);
    if (!entry)
        abort();
    return entry;
}
