/*
 * The settings in force. They never change once loaded, so any thread may read them. A reload
 * replaces the whole struct between two tasks of a loop, so a task keeps no pointer into it.
 */
#pragma once

#include "base/address.h"
#include "base/buf.h"
#include "base/port_set.h"
#include "proxy/rules/domains.h"
#include "proxy/rules/rules.h"
#include "storage/options.h"

enum {
    CONFIG_ADDRESSES_MAX = 16,
    CONFIG_VARIANTS_MAX = 256,
    CONFIG_NAME_MAX = 64,
    CONFIG_PREFIX_MAX = 128,
    CONFIG_SECRET_MAX = 4096, /* bytes in a file that holds a secret or a password */
};

struct address_list {
    size_t count;
    struct address items[CONFIG_ADDRESSES_MAX];
};

enum forwarded_for {
    FORWARDED_FOR_KEEP,
    FORWARDED_FOR_ADD,
    FORWARDED_FOR_REPLACE,
    FORWARDED_FOR_REMOVE,
};

struct disk_list {
    size_t count;
    struct store_disk items[STORE_MEMBERS_MAX];
};

struct parent_proxy {
    enum parent_kind {
        PARENT_HTTP,
        PARENT_HTTPS,
        PARENT_SOCKS,
    } kind;
    char *host; /* NULL if there is no parent; an IPv6 literal has no brackets */
    uint16_t port;
    char *authorization; /* the value for Proxy-Authorization, or NULL */
    char *userinfo;      /* "user:password" as it was written, or NULL */
};

const char *parent_scheme(const struct parent_proxy *parent);

struct etcd_list {
    size_t count;
    char *items[CONFIG_ADDRESSES_MAX]; /* "http://host:port" or "https://host:port" */
};

enum cache_policy {
    POLICY_LRU,
    POLICY_RCT,
    POLICY_SWT,
    POLICY_SRT,
};

enum memory_copies {
    COPIES_REPLICATED,
    COPIES_SINGLE,
};

enum log_format {
    LOG_SQUID,
    LOG_JSON,
};

/* Sizes are in bytes and durations in milliseconds. A path that is not set, or is off, is NULL. */
struct config {
    struct {
        struct address_list listen;        /* 127.0.0.1:3128 */
        struct address_list intercept;     /* none: listeners for origin-form requests */
        struct address_list intercept_tls; /* none: listeners that relay TLS by its server name */
        unsigned threads;                  /* one per core */
        struct network_list allow;         /* loopback and the private ranges */
        struct port_set connect_ports;     /* 443 */
        struct port_set http_ports; /* 80, 443 and the high ports that are not known as unsafe */
        char *name;                 /* NULL: a name for Via is made up at start */
        char *auth_file;
        struct network_list auth_exempt;
        struct network_list purge_allow; /* loopback; off leaves it empty */
        char *pac_address; /* "host:port" or "[v6]:port"; NULL: where the client connected to */
        char *user;        /* whom to become, if started as root; may be NULL */
        unsigned max_connections;  /* 16384 */
        uint64_t head_timeout;     /* 30 s for a whole request head */
        uint64_t idle_timeout;     /* 2 min between requests */
        uint64_t stall_timeout;    /* 15 min in which a client sends or takes no byte of a body */
        uint64_t evict_after;      /* 2 s of the same, or of silence, when connections run short */
        uint64_t tunnel_timeout;   /* 15 min of silence in a tunnel */
        uint64_t shutdown_timeout; /* 5 s for transfers to finish after SIGTERM */
        uint64_t restart_timeout;  /* 1 h for them to finish after a restart */
    } proxy;
    struct {
        struct address_list listen; /* none: proxy ports on which listed hosts are decrypted */
        char *address;              /* as proxy.pac_address */
        char *root_file, *cert_file, *key_file; /* NULL: in storage.state_dir */
        unsigned max_certificates;              /* 1024 */
    } https;
    struct {
        char *default_registry; /* "host" or "host:port"; NULL: one of those that are listed */
    } mirror;
    struct {
        uint64_t connect_timeout;  /* 10 s for the name lookup, and again for the connection */
        uint64_t stall_timeout;    /* 15 min in which an origin sends or takes no byte */
        unsigned idle_connections; /* per loop; 0 for auto */
        char *ca_file;             /* NULL: the system's certificates */
        char *intermediates_file;
        struct address_list nameserver; /* none: those of resolv.conf; the default port is 53 */
        struct parent_proxy parent;     /* http://user:password@host:port */
        struct domains *no_proxy;
        bool offline;
        struct address_list source_address;
        enum forwarded_for forwarded_for;
    } origin;
    struct {
        uint64_t memory;            /* 256M */
        uint64_t transfer_memory;   /* 128M */
        enum cache_policy policy;   /* srt */
        uint64_t max_memory_object; /* 8M: a larger object is kept on disk alone */
        uint64_t max_object_size;   /* off, which is 0: a larger object is not stored */
        unsigned max_variants;      /* 32, at most 256 */
        uint64_t heuristic_max;     /* 1 day */
        uint64_t max_stale;         /* 7 days: how stale a reply may be when its origin is down */
        uint64_t collapse_timeout;  /* 5 s that a request waits for the head of another's fetch */
        uint64_t write_back;        /* 30 s that a revalidated head may wait for its disk write */
    } cache;
    struct {
        struct disk_list disks; /* none: a memory cache */
        struct store_disk spare;
        char *state_dir;                  /* var */
        unsigned io_threads;              /* 64 */
        int queue_threshold;              /* auto */
        uint64_t member_timeout;          /* 30 s */
        uint64_t scrub_interval;          /* 7 days; off is 0 */
        uint64_t scrub_rate;              /* 16M a second */
        struct store_cache_options cache; /* but for the last two members */
    } storage;
    struct {
        unsigned max_urls;         /* 100000 in the record */
        uint64_t refetch_rate;     /* 8M a second from origins */
        unsigned refetch_requests; /* 200 a second */
    } delayed;
    struct {
        struct address_list listen; /* 127.0.0.1:3129; off leaves it empty */
        bool keep_clients;          /* yes */
    } admin;
    struct {
        char *access;           /* off; "-" is standard output */
        enum log_format format; /* squid */
        bool queries;           /* no */
    } log;
    struct {
        bool is_on;                 /* there is a [cluster] section; if not, ignore the rest */
        struct address_list listen; /* 127.0.0.1:3130 */
        char *secret_file;          /* cluster.secret */
        enum memory_copies copies;  /* replicated */
        unsigned max_copies;        /* 262144 objects whose holders a manager tracks */
        uint64_t timer;             /* 250 ms between requests for a manager's invalidation set */
        uint64_t lease;             /* 1 s for which copies outlive their manager's last word */
        uint64_t token_time;        /* 10 s */
        uint64_t timeout;           /* 2 s in which another node, or etcd, says nothing */
        uint64_t member_timeout;    /* 5 s: the lease in etcd */
        struct address advertise;   /* auto, which is AF_UNSPEC */
        char *name;                 /* NULL: the advertised address */
        struct etcd_list etcd;      /* http://127.0.0.1:2379 */
        char *prefix;               /* /wisecache; it never ends in a slash */
        char *etcd_ca_file, *etcd_cert_file, *etcd_key_file, *etcd_user, *etcd_password_file;

        /* What the files hold. It is never printed. See config_has_credentials. */
        struct str secret, etcd_password, etcd_ca, etcd_cert, etcd_key;
    } cluster;
    struct rules *rules, *limits;
    bool has_limits;
    struct buf warnings; /* from reading it, a line each */
};

/*
 * The file that belongs to an installed program: PREFIX/etc/wisecache/wisecache.conf for one in
 * PREFIX/bin, and /etc/wisecache/wisecache.conf for one in /usr/bin. NULL if there is none.
 */
const char *config_installed_path(void);

/*
 * Reads the file (NULL: the installed one, or else the defaults alone), then each
 * "section.key=value" of `overrides`. Returns NULL and adds one line per error to `errors`.
 */
struct config *config_load(const char *path, const char *const *overrides, size_t override_count,
                           struct buf *errors);

/*
 * A file of [cluster] that this user may not read is no error to config_load, which leaves its
 * contents empty: commands and reloads don't need them. The server's start and `check` do, and so
 * must ask this. It adds one line to `errors` for each such file.
 */
bool config_has_credentials(const struct config *config, struct buf *errors);

/* One of those files, with empty contents if it is not set. */
struct config_credential {
    struct str path, contents;
};

/* Returns false after the last. */
bool config_credential_at(const struct config *config, size_t index,
                          struct config_credential *file);

/* Copies what another process has read, if this one wants that file and may not read it. */
void config_inherit_credential(struct config *config, struct config_credential file);

void config_free(struct config *config);

/* Adds the effective settings as a config file. The parent's password is hidden. */
void config_write(struct buf *out, const struct config *config);

/* Adds a Markdown table of the keys of each section. */
void config_write_reference(struct buf *out);
