/* The header fields of one message, borrowed from its text. */
#pragma once

#include "base/buf.h"

enum {
    FIELDS_MAX = 200,
    CONNECTION_OPTIONS_MAX = 64, /* each is compared with every field */
};

enum field_id {
    FIELD_OTHER,
    FIELD_ACCEPT_ENCODING,
    FIELD_AGE,
    FIELD_AUTHORIZATION,
    FIELD_CACHE_CONTROL,
    FIELD_CACHE_STATUS,
    FIELD_CONNECTION,
    FIELD_CONTENT_ENCODING,
    FIELD_CONTENT_LENGTH,
    FIELD_CONTENT_LOCATION,
    FIELD_CONTENT_RANGE,
    FIELD_CONTENT_TYPE,
    FIELD_COOKIE,
    FIELD_DATE,
    FIELD_ETAG,
    FIELD_EXPECT,
    FIELD_EXPIRES,
    FIELD_HOST,
    FIELD_IF_MATCH,
    FIELD_IF_MODIFIED_SINCE,
    FIELD_IF_NONE_MATCH,
    FIELD_IF_RANGE,
    FIELD_IF_UNMODIFIED_SINCE,
    FIELD_KEEP_ALIVE,
    FIELD_LAST_MODIFIED,
    FIELD_LOCATION,
    FIELD_MAX_FORWARDS,
    FIELD_ORIGIN,
    FIELD_PRAGMA,
    FIELD_PROXY_AUTHENTICATE,
    FIELD_PROXY_AUTHENTICATION_INFO,
    FIELD_PROXY_AUTHORIZATION,
    FIELD_PROXY_CONNECTION,
    FIELD_RANGE,
    FIELD_SET_COOKIE, /* Set-Cookie2 too */
    FIELD_TE,
    FIELD_TRAILER,
    FIELD_TRANSFER_ENCODING,
    FIELD_UPGRADE,
    FIELD_USER_AGENT,
    FIELD_VARY,
    FIELD_VIA,
};

/* A set of field ids. */
typedef uint64_t field_set;
#define FIELD_BIT(name) ((field_set)1 << FIELD_##name)

static inline field_set field_set_of(enum field_id id)
{
    return (field_set)1 << id;
}

static inline bool field_set_has(field_set set, enum field_id id)
{
    return (set >> id & 1) != 0;
}

enum field_id field_identify(struct str name);

struct field {
    struct str name, value; /* the value has no surrounding blanks */
    enum field_id id;
    bool hop_by_hop; /* by its nature, or because Connection names it; set by fields_finish */
};

struct fields {
    size_t count, capacity;
    field_set present;
    struct field *items; /* only the first `count` are initialised */
};

/* Empties them. They borrow the array. */
void fields_init(struct fields *fields, struct field *items, size_t capacity);

/* Returns false if there is no room. */
bool fields_add(struct fields *fields, struct str name, struct str value);

/* Removes every line of the field. */
void fields_remove(struct fields *fields, enum field_id id);

/*
 * Marks the hop-by-hop fields, once all have been added. Connection has no say over Host, or over
 * the fields that frame a body or govern caching. Returns false beyond CONNECTION_OPTIONS_MAX.
 */
bool fields_finish(struct fields *fields);

static inline bool fields_have(const struct fields *fields, field_set any_of)
{
    return (fields->present & any_of) != 0;
}

size_t fields_count(const struct fields *fields, enum field_id id);

/* The first value; empty if there is no such field. */
struct str fields_get(const struct fields *fields, enum field_id id);

/* The same for a field that has no id. */
struct str fields_get_named(const struct fields *fields, struct str name);

/* For a field that takes one value: empty if it is absent, or has lines that differ. */
struct str fields_get_agreed(const struct fields *fields, enum field_id id);

/* Walks the comma-separated members of every line of one field, minding quoted strings. */
struct field_cursor {
    const struct fields *fields;
    enum field_id id;
    size_t next_line;
    struct str rest;
};

struct field_cursor fields_members(const struct fields *fields, enum field_id id);
bool field_cursor_next(struct field_cursor *cursor, struct str *member); /* skips empty members */

/* Whether a member of the field equals the token, in any case. */
bool fields_have_token(const struct fields *fields, enum field_id id, struct str token);

/* Adds "Name: value\r\n". */
void field_write(struct buf *out, struct str name, struct str value);

/* Adds every end-to-end field that is not in `omit`, or only those in `only`. */
void fields_write(struct buf *out, const struct fields *fields, field_set omit);
void fields_write_only(struct buf *out, const struct fields *fields, field_set only);
