/*
 * A translation while it is being made. Private to this folder.
 *
 * source.c reads the directives, and acl.c the ACLs among them. access.c works out which requests
 * an access list allows or denies, as a region, and keys.c writes each of its boxes as a rule's
 * keys. The other files translate one subject each, into the draft that draft.c keeps.
 */
#pragma once

#include "proxy/config/config.h"
#include "proxy/config/settings.h"
#include "proxy/tools/import_squid/region.h"

enum {
    IMPORT_DIRECTIVES_MAX = 100000,
    IMPORT_FILES_MAX = 256,
    IMPORT_FILE_MEBIBYTES_MAX = 256,
    IMPORT_ACLS_MAX = 1024,
    IMPORT_INTERVALS_MAX = 2048, /* addresses, ports, names and times, over all ACLs */
    IMPORT_CLAUSES_MAX = 512,    /* lines of access lists */
    IMPORT_POOLS_MAX = 64,
    CLAUSE_TERMS_MAX = 16,
    PATTERN_LINE_MAX = 2000,
    DAYS_PER_WEEK = 7,
    MINUTES_PER_DAY = 24 * 60,
};

/* Each name on an axis has a cell of its own. The built-in ACLs bring the first two methods. */
enum {
    OTHER_NAMES,
    NAME_OF_CONNECT,
    NAME_OF_GET,
};

/* The number of the built-in ACL that matches a URL whose host is an IP address. */
enum {
    ACL_OF_ADDRESSES
};

struct squid_directive {
    struct place place;
    char *text;
    struct str name, arguments; /* in `text`, without the comment */
    bool is_conditional;        /* it stands between `if` and `endif`, so it may not apply */
    struct buf note;
};

enum acl_kind {
    ACL_SOURCE = AXIS_SOURCE,
    ACL_PORT = AXIS_PORT,
    ACL_METHOD = AXIS_METHOD,
    ACL_USER = AXIS_USER,
    ACL_TIME = AXIS_TIME,
    ACL_DOMAIN = AXES,
    ACL_HOST_PATTERN,
    ACL_URL,
    ACL_PATH,
    ACL_NEVER,     /* Squid's cache manager and its own requests, which have no counterpart */
    ACL_GUARDED,   /* destinations that only loopback clients can reach through this proxy */
    ACL_STEP,      /* of ssl_bump */
    ACL_OPAQUE,    /* it may match any request */
    ACL_ARBITRARY, /* it may even refuse one that it is only asked about, by wanting a password */
};

struct acl {
    struct str name;
    enum acl_kind kind;
    bool has_values;
    bool is_partial;   /* it has values that are not understood, so it may match more */
    bool is_widened;   /* a value covers hosts here that it may not cover in Squid */
    bool is_looked_up; /* for a URL with an IP address, Squid tries a name for it too */
    bool ignores_case, has_capitals; /* of logins */

    struct set cells;      /* of its axis */
    struct buf values;     /* hosts or patterns, on lines */
    size_t full_lines;     /* of patterns */
    struct domains *hosts; /* those of `values` */
    struct buf host_files;
    size_t host_file_count;
};

/* An acl directive while its values are read. */
struct acl_line {
    struct import *import;
    struct squid_directive *directive;
    struct acl *acl;
    struct str type;
    bool ignores_case, looks_up;
    unsigned days; /* that still lack their hours */
};

enum access_list {
    LIST_HTTP,
    LIST_CACHE,
    LIST_TERMINATE,
    LIST_BUMP,
    LIST_POOLS, /* that of the first delay pool; the others follow */
};

/* A line of an access list. */
struct clause {
    struct squid_directive *directive;
    unsigned list;
    bool allows;
    size_t term_count;
    struct term {
        struct acl *acl;
        bool is_negated;
    } terms[CLAUSE_TERMS_MAX];
};

struct delay_pool {
    struct str class;
    struct squid_directive *parameters;
    uint64_t rate, group_rate; /* 0 is no limit */
};

struct import {
    struct squid_directive *directives;
    size_t directive_count;
    char *files[IMPORT_FILES_MAX];
    size_t file_count;

    struct acl acls[IMPORT_ACLS_MAX];
    size_t acl_count;
    struct acl_span {
        struct acl *acl;
        enum request_axis axis;
        struct interval interval;
    } intervals[IMPORT_INTERVALS_MAX];
    size_t interval_count;
    struct buf names[AXES]; /* of methods and of users, a line each */
    struct cells axes[AXES];
    struct box everything;
    struct set loopback;
    struct clause clauses[IMPORT_CLAUSES_MAX];
    size_t clause_count;
    struct delay_pool pools[IMPORT_POOLS_MAX];

    struct config *scratch;          /* what the draft's values are tried on */
    struct buf values[SETTINGS_MAX]; /* in the order of `settings`, a line for each value */
    struct buf rules, refresh_rules, decrypt_rules, limits, warnings;
    size_t rule_count, limit_count;

    bool needs_password, may_keep_case, may_lower_case; /* of logins, in Squid */
    bool refuses_addresses;
    struct squid_directive *bumping_port;
    bool has_stare;
    bool must_close; /* Squid has a restriction that would be lost, so nobody is allowed */
    bool has_direct_exception, has_final_refresh; /* later lines are moot */
    bool is_out_of_memory;
};

typedef void directive_fn(struct import *import, struct squid_directive *directive);

/* source.c */
const char *source_read(struct import *import, const char *path); /* NULL, or what is wrong */
bool source_next_word(struct str *rest, struct str *word);
struct str source_word(struct str *rest); /* empty at the end */
struct str source_without_comment(struct str line);

/* acl.c */
void acls_read(struct import *import);
struct acl *acl_find(struct import *import, struct str name); /* or NULL */
bool acl_is_list(const struct acl *acl); /* of hosts or patterns, and not empty */

/* acl_value.c. The first two return whether the value is understood. */
bool acl_add_value(struct acl_line *line, struct str value);
bool acl_end_line(struct acl_line *line);
bool acl_is_wider_here(struct str host);
bool acl_is_plain_login(struct str name); /* a rule can name it */
bool acl_has_capitals(struct str name);

/* axes.c. A name that gets a number must get a span too. It gets none if there are too many. */
bool axes_number_name(struct import *import, enum request_axis axis, struct str name,
                      point *number);
void axes_cut(struct import *import); /* once every ACL has been read */

/* access.c */

/* How an ACL that can't be expressed is taken. */
enum outlook {
    CAUTIOUS,
    WITHOUT_LOGIN, /* the same, for a client that gives no password */
    BY_ADDRESS,    /* the same, for a URL with an IP address, whose name may be any */
    HOPEFUL,
};

/* Both return whether it is understood. A line is `allow` or `deny`, and then terms. */
bool access_add_clause(struct import *import, struct clause clause, struct str terms);
bool access_add_line(struct import *import, struct squid_directive *directive, unsigned list,
                     struct str rest);
directive_fn access_add_http, access_check_filter;

struct region access_allowed(const struct import *import, unsigned list, enum outlook outlook);
struct region access_denied(const struct import *import, unsigned list, enum outlook outlook);
struct region access_challenged(const struct import *import); /* it may ask for their password */

/* Adds, for URLs with an IP address, what the list may deny beyond that which `denied` has. */
void access_deny_addresses(const struct import *import, unsigned list, struct region *denied);
void access_explain(struct import *import);

/* keys.c */

/* From the best to the worst. */
enum keys_result {
    KEYS_EXACT,
    KEYS_WIDER,    /* they match more than the box */
    KEYS_TOO_MANY, /* for one rule */
    KEYS_MOOT,     /* no request that is relevant is in the box */
};

/* Outside the cells of `relevant`, the keys may match or not. */
enum keys_result keys_write(struct buf *out, const struct import *import, const struct box *box,
                            const struct box *relevant);
void keys_write_networks(struct buf *out, const struct import *import, const struct set *chosen);
void keys_write_ports(struct buf *out, const struct import *import, const struct set *chosen);

/* allowed.c */
void allowed_write(struct import *import);
void allowed_set_networks(struct import *import, const char *key, const struct set *clients);
void allowed_warn(struct import *import, const struct set *clients, const char *what); /* if any */

/* passwords.c */
directive_fn passwords_add_file;
void passwords_exempt(struct import *import, const struct set *clients);

/* bump.c */
directive_fn bump_add_line;

/* Adds the tunnels to refuse. `looks_inside`: http_access may deny a request in one that it allows.
 */
void bump_settle(struct import *import, bool looks_inside, struct region *denied);

/* plain.c */
bool plain_translate(struct import *import,
                     struct squid_directive *directive); /* false if unknown */
directive_fn plain_add_port, plain_add_disk, plain_add_parent, plain_add_log, plain_add_size_limit,
    plain_add_forwarded_for, plain_add_source_address;
void plain_check_ports(struct import *import);
void plain_settle(struct import *import); /* once the rules are written */

/* caching.c */
directive_fn caching_add_refresh, caching_add_bypass, caching_add_direct;
void caching_settle(struct import *import);

/* pools.c */
directive_fn pools_add_class, pools_add_access, pools_add_parameters;
void pools_settle(struct import *import);

/* draft.c */

/* Sets "section.key", or adds to its list. A value that it refuses is noted at the directive. */
bool draft_set(struct import *import, struct squid_directive *directive, const char *key,
               struct str value);
bool draft_has(const struct import *import, const char *key);
void draft_move(struct import *import, struct squid_directive *directive, const char *from,
                const char *to);

/* Starts a rule. False if there are too many. */
bool draft_open_rule(struct import *import, struct buf *out, const char *purpose);

/* Each adds a rule for the box, unless it is moot. False if that is past a limit. */
bool draft_add_rule(struct import *import, const char *action, const struct box *box,
                    const struct box *relevant);
bool draft_add_decrypt_rule(struct import *import, const struct box *box);

void draft_write_key(struct buf *out, const char *name, const struct buf *values);
void draft_write(const struct import *import, struct buf *out);

/* Says that the result allows or does much less than Squid. */
void draft_warn(struct import *import, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Says what became of a directive. */
void note(struct squid_directive *directive, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The same for one whose loss would allow more, so that nobody is allowed. */
void note_fatal(struct import *import, struct squid_directive *directive, const char *reason);
