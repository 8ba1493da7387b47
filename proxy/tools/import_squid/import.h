/*
 * A translation while it is being made. Private to this folder.
 *
 * source.c reads the directives, and acl.c the ACLs among them. access.c judges requests as Squid
 * would, and allowed.c finds the clients and ports for which it always says yes. plain.c and
 * caching.c translate the rest, into the draft that draft.c keeps.
 */
#pragma once

#include "proxy/config/config.h"
#include "proxy/config/settings.h"
#include "proxy/tools/import_squid/interval.h"

enum {
    IMPORT_DIRECTIVES_MAX = 100000,
    IMPORT_FILES_MAX = 256,
    IMPORT_FILE_MEBIBYTES_MAX = 256,
    IMPORT_ACLS_MAX = 1024,
    IMPORT_INTERVALS_MAX = 2048, /* addresses and ports, over all ACLs */
    IMPORT_CLAUSES_MAX = 512,    /* http_access lines */
    IMPORT_HOST_LIMITS_MAX = 8,  /* lists of allowed hosts that are tried */
    CLAUSE_TERMS_MAX = 16,
};

struct squid_directive {
    struct place place;
    char *text;
    struct str name, arguments; /* in `text`, without the comment */
    bool is_conditional;        /* it stands between `if` and `endif`, so it may not apply */
    struct buf note;
};

enum truth {
    NO,
    MAYBE,
    YES,
};

enum acl_kind {
    ACL_SOURCE,
    ACL_PORT,
    ACL_METHOD,
    ACL_DOMAIN,
    ACL_USER,
    ACL_NEVER,     /* Squid's cache manager, which has no counterpart to protect */
    ACL_GUARDED,   /* destinations that only loopback clients can reach through this proxy */
    ACL_OPAQUE,    /* it may match any request */
    ACL_ARBITRARY, /* it may even refuse one that it is only asked about, by wanting a password */
};

struct acl {
    struct str name;
    enum acl_kind kind;
    bool has_values;
    bool is_partial; /* it has values that are not understood, so it may match more */

    bool has_connect, has_other_methods; /* ACL_METHOD */
    bool has_every_user;                 /* ACL_USER */
    struct buf hosts, host_files;        /* ACL_DOMAIN: a line each */
    size_t host_file_count;
    bool is_blocked;  /* ACL_DOMAIN: a rule denies its hosts, so no request that is left matches */
    bool is_required; /* ACL_DOMAIN: a rule denies all other hosts, so every such request does */
    bool is_widened;  /* ACL_DOMAIN: a value covers hosts here that it may not cover in Squid */

    enum truth truth; /* ACL_SOURCE and ACL_PORT: of the request that is being judged */
};

/* An http_access line. */
struct clause {
    struct squid_directive *directive;
    bool allows;
    size_t term_count;
    struct term {
        struct acl *acl;
        bool is_negated;
    } terms[CLAUSE_TERMS_MAX];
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
        struct interval interval;
    } intervals[IMPORT_INTERVALS_MAX];
    size_t interval_count;
    struct clause clauses[IMPORT_CLAUSES_MAX];
    size_t clause_count;

    struct config *scratch;          /* what the draft's values are tried on */
    struct buf values[SETTINGS_MAX]; /* in the order of `settings`, a line for each value */
    struct buf rules, refresh_rules, remarks;
    size_t rule_count;

    bool needs_password;
    bool must_close; /* Squid has a restriction that would be lost, so nobody is allowed */
    bool has_cache_exception, has_direct_exception, has_final_refresh; /* later lines are moot */
    bool is_out_of_memory;
};

typedef void directive_fn(struct import *import, struct squid_directive *directive);

/* source.c */
const char *source_read(struct import *import, const char *path); /* NULL, or what is wrong */
bool source_next_word(struct str *rest, struct str *word);
struct str source_word(struct str *rest); /* empty at the end */

/* acl.c */
void acls_read(struct import *import);
struct acl *acl_find(struct import *import, struct str name); /* or NULL */

/* access.c */
directive_fn access_add_clause, access_add_password_file, access_check_filter;
void access_settle(struct import *import); /* once every clause has been added */
void access_suppose(struct import *import, enum acl_kind kind, point at); /* a source or a port */
bool access_is_certain(const struct import *import, bool is_connect, bool is_loopback);

/* The lists of hosts that some line wants a request to be on. Returns how many there are. */
size_t access_find_host_limits(const struct import *import,
                               struct acl *limits[IMPORT_HOST_LIMITS_MAX]);
void access_require(struct acl *limit, bool is_required);
void access_explain(
    struct import *import); /* once the allowed clients and ports have been written */

/* allowed.c */
void allowed_write(struct import *import);

/* plain.c */
bool plain_translate(struct import *import,
                     struct squid_directive *directive); /* false if unknown */
directive_fn plain_add_port, plain_add_disk, plain_add_parent, plain_add_log;
void plain_settle(struct import *import);

/* caching.c */
directive_fn caching_add_refresh, caching_add_bypass, caching_add_direct;

/* draft.c */

/* Sets "section.key", or adds to its list. A value that it refuses is noted at the directive. */
bool draft_set(struct import *import, struct squid_directive *directive, const char *key,
               struct str value);
bool draft_has(const struct import *import, const char *key);

/* Starts a rule for the ACL's hosts, or for all if it is NULL. False if there are too many. */
bool draft_open_rule(struct import *import, struct buf *out, const char *purpose,
                     const struct acl *acl);

/* Adds a rule that denies every host but the ACL's. False if there are too many. */
bool draft_deny_other_hosts(struct import *import, const struct acl *acl);
void draft_write(const struct import *import, struct buf *out);

/* Says what became of a directive. */
void note(struct squid_directive *directive, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The same for one whose loss would allow more, so that nobody is allowed. */
void note_fatal(struct import *import, struct squid_directive *directive, const char *reason);
