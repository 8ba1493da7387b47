/* The types that a setting can have: how each is read, written and freed. */
#pragma once

#include "proxy/config/settings.h"

#define ON_WORDS "on yes true enabled"
#define OFF_WORDS "off none no false disabled"

/* A text on its way into a member. */
struct value {
    const struct setting *setting;
    struct str text;
    void *member;
    struct report *report; /* its place is where the text stands */
};

struct type {
    const char *name; /* for the reference */
    enum {
        ONE_VALUE, /* `read` gets the text without its quotes */
        WORDS,     /* it is called for each word between blanks, commas and quotes */
        RAW,       /* it gets the text as it was written */
    } form;
    bool (*read)(const struct value *value);
    void (*write)(struct buf *out, const void *member);   /* ends each item of a list with LF */
    void (*release)(void *member);                        /* may be NULL */
    void (*write_bound)(struct buf *out, uint64_t bound); /* NULL unless it has a range */
    const char *const *choices; /* an enum's names, in place of `name` and `write` */
};

/* types_plain.c */
extern const struct type type_count, type_count_or_auto, type_size, type_rate, type_duration,
    type_threshold, type_flag, type_line_size, type_threads, type_name, type_user;

/* types_choice.c */
extern const struct type type_policy, type_block_cache, type_staging, type_parity_groups,
    type_log_format, type_forwarded_for, type_copies, type_action, type_registry;

/* types_network.c */
extern const struct type type_listeners, type_nameservers, type_source_addresses, type_networks,
    type_ports, type_endpoint, type_site, type_parent;

/* types_file.c */
extern const struct type type_path, type_path_or_auto, type_readable_file, type_disk, type_disks;

/* types_cluster.c */
extern const struct type type_seconds, type_etcd_urls, type_advertised, type_node_name, type_prefix;

/* types_rule.c */
extern const struct type type_domains, type_services, type_host_files, type_patterns, type_mirrors,
    type_lifetime, type_stated_flag;

/* cache_domains.c */
extern const struct type type_cache_domains;

/* types_condition.c */
extern const struct type type_logins, type_methods, type_schedule;

/* What their readers share. Each reports a failure, and returns false. */

/* Reports the text with `problem`, unless that is NULL. */
bool value_check(const struct value *value, const char *problem);

bool value_check_range(const struct value *value, uint64_t number);

/* Stores a copy of `text` that the caller frees. */
bool value_copy(const struct value *value, struct str text, char **copy);

/* Makes `path` the terminated text, taken as relative to the file in which it stands. */
bool value_locate(const struct value *value, struct buf *path);

/* Reads `host`, `host:port`, `v6` or `[v6]:port`; no port is 0. Returns NULL, or the problem. */
const char *split_port(struct str text, struct str *host, uint16_t *port);

/* Writes "a, b or c", with each name between two `quote`s. */
void write_choices(struct buf *out, const char *const *names, const char *quote);

/* Writes a `char *` member, for which NULL stands for `auto`. */
void write_text_or_auto(struct buf *out, const void *member);

/* Frees a `char *` member. */
void release_text(void *member);
