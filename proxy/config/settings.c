#include "proxy/config/settings.h"

#include "proxy/config/config.h"
#include "proxy/config/types.h"
#include "proxy/rules/rule.h"

#define KIB (1ULL << 10)
#define MIB (1ULL << 20)
#define TIB (1ULL << 40)
#define HOUR (60ULL * 60 * 1000)
#define DAY (24ULL * 60 * 60 * 1000)
#define YEAR (365 * DAY)

/* NOLINTBEGIN(bugprone-macro-parentheses): a member's name can't stand in parentheses */
#define MEMBER(owner, member) offsetof(owner, member), sizeof(__typeof__(((owner *)0)->member))
#define KEY_FOR(section, name, member) #section, #name, MEMBER(struct config, section.member)
/* NOLINTEND(bugprone-macro-parentheses) */
#define KEY(section, name) KEY_FOR(section, name, name)
#define RULE_KEY(name) RULE_SECTION, #name, MEMBER(struct rule, name)
#define CONDITION(name) RULE_SECTION, #name, MEMBER(struct rule, conditions.name)
#define LIMIT_KEY(name, member) LIMIT_SECTION, #name, MEMBER(struct rule, member)
#define RATES KIB, 64 * (KIB * MIB)
#define URL_CONDITION(name) RULE_SECTION, #name, MEMBER(struct rule, url_conditions.name)
#define ANY 0, 0

/*
 * Left out of the high ports: H.323, PPTP, NFS, mail submission, SASL, the NFS lock daemon, Sieve,
 * SIP, X11, Redis, SANE, IRC, Amanda and memcached, which may take an HTTP request for commands.
 */
#define SAFE_PORTS                                                                                 \
    "21 80 443 1024-65535 !1719-1720 !1723 !2049 !2525 !3659 !4045 !4190 !5060-5061 !6000-6063 "   \
    "!6379 !6566 !6660-6669 !6679 !6697 !10080 !11211"

#define PRIVATE_NETWORKS "127.0.0.0/8 ::1 10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 fc00::/7"

/* clang-format off */
const struct setting settings[] = {
    /* key, type, default, least and most, flags; help */
    {KEY(proxy, listen), &type_listeners, "127.0.0.1:3128", ANY, REPEATS | MAY_BE_OFF,
     "Where clients reach the proxy."},
    {KEY(proxy, intercept), &type_listeners, NULL, ANY, REPEATS | MAY_BE_OFF,
     "Where clients that are redirected by DNS or a firewall reach it, with ordinary requests."},
    {KEY(proxy, intercept_tls), &type_listeners, NULL, ANY, REPEATS | MAY_BE_OFF,
     "Where such clients reach it in place of port 443. Their TLS is relayed unopened, to hosts "
     "with `relay_tls`."},
    {KEY(proxy, threads), &type_threads, "auto", 1, 256, 0,
     "Event loops. `auto` is one per core."},
    {KEY(proxy, allow), &type_networks, PRIVATE_NETWORKS, ANY, REPEATS | MAY_BE_OFF | LIVE,
     "The clients that may use the proxy."},
    {KEY(proxy, connect_ports), &type_ports, "443", ANY, REPEATS | MAY_BE_OFF | LIVE,
     "The ports that CONNECT may reach."},
    {KEY(proxy, http_ports), &type_ports, SAFE_PORTS, ANY, REPEATS | MAY_BE_OFF | LIVE,
     "The ports that other requests may reach. The default leaves out mail, IRC, X11, NFS, SIP "
     "and other services that may take a request for commands. Port 21 is for `ftp://` URLs alone."},
    {KEY(proxy, name), &type_name, "auto", ANY, 0,
     "This proxy's name in `Via`, by which it detects loops. `auto` makes one up at start."},
    {KEY(proxy, auth_file), &type_readable_file, NULL, ANY, MAY_BE_OFF | LIVE,
     "An htpasswd file. With one, clients need Basic proxy authentication."},
    {KEY(proxy, auth_exempt), &type_networks, NULL, ANY, REPEATS | MAY_BE_OFF | LIVE,
     "Clients that need no password even so. They have no user name."},
    {KEY(proxy, purge_allow), &type_networks, "127.0.0.0/8 ::1", ANY, REPEATS | MAY_BE_OFF | LIVE,
     "The clients that may use the `PURGE` method."},
    {KEY(proxy, pac_address), &type_endpoint, "auto", ANY, LIVE,
     "The proxy that `proxy.pac` and `wpad.dat` name. `auto` is the address that the client "
     "connected to."},
    {KEY(proxy, user), &type_user, NULL, ANY, MAY_BE_OFF,
     "The user to become when started as root, once the ports are open. Without one, it becomes "
     "the owner of `storage.state_dir`."},
    {KEY(proxy, max_connections), &type_count, "16384", 1, 10000000, LIVE,
     "Client connections that are open at once."},
    {KEY(proxy, head_timeout), &type_duration, "30s", 1, DAY, LIVE,
     "How long a client may take to send a whole request head."},
    {KEY(proxy, idle_timeout), &type_duration, "2min", 1, DAY, LIVE,
     "How long a client's connection stays open between requests."},
    {KEY(proxy, stall_timeout), &type_duration, "15min", 1, DAY, LIVE,
     "How long a client may send or take no byte of a body."},
    {KEY(proxy, evict_after), &type_duration, "2s", 1, DAY, LIVE,
     "When connections run short, a client that has moved no byte for this long makes way for a "
     "new one, the longest-stalled first."},
    {KEY(proxy, tunnel_timeout), &type_duration, "15min", 1, 7 * DAY, LIVE,
     "How long a tunnel may be silent."},
    {KEY(proxy, shutdown_timeout), &type_duration, "5s", 0, DAY, LIVE,
     "How long transfers get to finish after SIGTERM."},
    {KEY(proxy, restart_timeout), &type_duration, "1h", 0, 7 * DAY, LIVE,
     "How long the old process's transfers and tunnels get to finish after `wisecache restart`."},

    {KEY(https, listen), &type_listeners, NULL, ANY, REPEATS | MAY_BE_OFF,
     "A proxy port for clients that trust the CA. There, and only there, hosts with `decrypt` are "
     "cached."},
    {KEY(https, address), &type_endpoint, "auto", ANY, LIVE,
     "That port as clients know it. Certificates name it as the source of revocation lists. `auto` "
     "is the address that the client connected to."},
    {KEY(https, root_file), &type_path_or_auto, "auto", ANY, LIVE,
     "The PEM certificate that clients trust. `auto` is `ca-root.pem` in `storage.state_dir`."},
    {KEY(https, cert_file), &type_path_or_auto, "auto", ANY, LIVE,
     "The intermediate that signs for the hosts, and then any others below the root. `auto` is "
     "`ca-intermediate.pem` there. A reload reads it again."},
    {KEY(https, key_file), &type_path_or_auto, "auto", ANY, LIVE,
     "Its PEM key, without a passphrase. `auto` is `ca-intermediate.key` there."},
    {KEY(https, max_certificates), &type_count, "1024", 1, 1000000, LIVE,
     "Hosts' certificates that are kept for reuse."},

    {KEY(mirror, default_registry), &type_site, "auto", ANY, LIVE,
     "The container registry that `/v2/` stands for if a request names none, as dockerd's don't. "
     "`auto` is Docker Hub if a rule with `registry = oci` lists it, or else the first such host."},

    {KEY(origin, connect_timeout), &type_duration, "10s", 1, DAY, LIVE,
     "How long a name lookup may take, and again a connection."},
    {KEY(origin, stall_timeout), &type_duration, "15min", 1, DAY, LIVE,
     "How long an origin may send or take no byte."},
    {KEY(origin, idle_connections), &type_count_or_auto, "auto", 1, 65536, 0,
     "Connections to origins that each event loop keeps open for reuse. `auto` shares a fifth of "
     "the limit on open files among the loops, and gives each from 256 to 2,048."},
    {KEY(origin, ca_file), &type_readable_file, NULL, ANY, MAY_BE_OFF | LIVE,
     "PEM certificates to trust for `https://` origins and parents, in place of the system's. A "
     "reload reads them again."},
    {KEY(origin, intermediates_file), &type_readable_file, NULL, ANY, MAY_BE_OFF | LIVE,
     "PEM certificates that complete the chains of origins that leave them out. They are not "
     "trusted for being here."},
    {KEY(origin, nameserver), &type_nameservers, NULL, ANY, REPEATS | MAY_BE_OFF,
     "DNS servers to ask, in place of those in `/etc/resolv.conf`. The default port is 53."},
    {KEY(origin, parent), &type_parent, NULL, ANY, MAY_BE_OFF,
     "A proxy to send requests and tunnels through: `SCHEME://HOST:PORT` or "
     "`SCHEME://USER:PASSWORD@HOST:PORT`, with `http`, `https` or `socks5`. The parent resolves "
     "names. Write a `%` in the credentials as `%25`."},
    {KEY(origin, no_proxy), &type_domains, NULL, ANY, REPEATS | MAY_BE_OFF | LIVE,
     "Hosts to reach directly although there is a parent. `.example.com` covers a whole domain."},
    {KEY(origin, offline), &type_flag, "no", ANY, 0,
     "Answer from the cache alone, and contact no origin."},
    {KEY(origin, source_address), &type_source_addresses, NULL, ANY, REPEATS | MAY_BE_OFF,
     "This machine's address in connections to origins and the parent: one for IPv4, and one for "
     "IPv6. For a kind that has none, the system chooses."},
    {KEY(origin, forwarded_for), &type_forwarded_for, "keep", ANY, LIVE,
     "What becomes of a request's `X-Forwarded-For`. `add` appends the client's address, and "
     "`replace` sends that alone."},

    {KEY(cache, memory), &type_size, "256M", 0, 16 * TIB, LIVE,
     "The size of the memory cache."},
    {KEY(cache, transfer_memory), &type_size, "128M", 4 * MIB, 16 * TIB, LIVE,
     "The memory that all [transfers under way](tuning.md#memory-for-transfers) share."},
    {KEY(cache, policy), &type_policy, "srt", ANY, LIVE,
     "How the memory cache chooses what to evict."},
    {KEY(cache, max_memory_object), &type_size, "8M", 0, 16 * TIB, LIVE,
     "A larger object is kept on disk alone."},
    {KEY(cache, max_object_size), &type_size, NULL, 1, 64 * TIB, MAY_BE_OFF | LIVE,
     "A larger object is served, and not stored."},
    {KEY(cache, max_variants), &type_count, "32", 1, CONFIG_VARIANTS_MAX, LIVE,
     "Variants that `Vary` may split one URL into."},
    {KEY(cache, heuristic_max), &type_duration, "1d", 0, YEAR, LIVE,
     "The longest lifetime that is guessed for a reply that states none."},
    {KEY(cache, max_stale), &type_duration, "7d", 0, 10 * YEAR, LIVE,
     "How stale a reply may be and still be served while its origin is unreachable."},
    {KEY(cache, collapse_timeout), &type_duration, "5s", 1, DAY, LIVE,
     "How long a request waits for the head of another's fetch before it starts its own."},
    {KEY(cache, write_back), &type_duration, "30s", 0, DAY, LIVE,
     "How long a revalidated head may wait in memory for its disk write."},

    {KEY_FOR(storage, disk, disks), &type_disks, NULL, MIB, 64 * TIB, REPEATS | MAY_BE_OFF | LIVE,
     "One member of the array a line, up to 16: a file and its size, or a block device or "
     "`nbd://HOST[:PORT][/EXPORT]`, all of which is used unless a size follows. Two make a mirror, and three or more RAID-5. With none, "
     "the cache is in memory alone; going to or from none needs a restart."},
    {KEY(storage, spare), &type_disk, NULL, MIB, 64 * TIB, MAY_BE_OFF | LIVE,
     "A disk to rebuild onto when a member fails, written as for `disk`."},
    {KEY(storage, state_dir), &type_path, "var", ANY, 0,
     "The folder for what is kept outside the array."},
    {KEY(storage, io_threads), &type_count, "64", 1, 1024, LIVE,
     "Threads that read and write the members."},
    {KEY(storage, queue_threshold), &type_threshold, "auto", 1, 65536, LIVE,
     "Pending stripe writes above which storing is put off and made up later. `auto` is "
     "`io_threads` / disks / 2."},
    {KEY(storage, member_timeout), &type_duration, "30s", 1, DAY, 0,
     "A member that takes longer over one request, or whose NBD server is silent for longer, has failed."},
    {KEY(storage, scrub_interval), &type_duration, "7d", 0, YEAR, MAY_BE_OFF,
     "How often every block is checked and repaired. `off` leaves it to `wisecache scrub`."},
    {KEY(storage, scrub_rate), &type_rate, "16M", KIB, TIB, 0,
     "How fast a scrub reads, over all members."},
    {KEY_FOR(storage, block_cache, cache.model), &type_block_cache, "model2", ANY, 0,
     "How the two levels of the block cache share their work. See "
     "[small writes](internals/small-writes.md)."},
    {KEY_FOR(storage, l1_size, cache.l1_size), &type_size, "16M", 256 * KIB,
     STORE_CACHE_BYTES_MAX, 0,
     "The first level, a file in `state_dir` in which revalidated heads wait for the array."},
    {KEY_FOR(storage, l1_line, cache.l1_line), &type_line_size, "4K", 4 * KIB, 256 * KIB, 0,
     "The size of its lines, a multiple of 4K."},
    {KEY_FOR(storage, l1_ways, cache.l1_ways), &type_count, "16", 1, 64, 0,
     "The lines in each of its sets."},
    {KEY_FOR(storage, l1_write_back, cache.destage_ms), &type_duration, "2min", 0, DAY, 0,
     "How long a head may wait there."},
    {KEY_FOR(storage, l2_size, cache.l2_size), &type_size, "32M", 512 * KIB,
     STORE_CACHE_BYTES_MAX, 0,
     "The memory for the second level and the parity groups together."},
    {KEY_FOR(storage, l2_line, cache.l2_line), &type_line_size, "32K", 4 * KIB, 256 * KIB, 0,
     "The size of the second level's lines, a multiple of 4K. Staging reads a whole line."},
    {KEY_FOR(storage, staging, cache.staging), &type_staging, "off", ANY, 0,
     "Which reads bring their lines into the block cache. `slow` leaves out those that the page "
     "cache answers, and `off` leaves all caching of reads to it."},
    {KEY_FOR(storage, parity_groups, cache.parity), &type_parity_groups, "adaptive", ANY, 0,
     "How parity is cached. `adaptive` loads a head's parity while its origin is being asked; "
     "`separate` only keeps what earlier writes have read."},

    {KEY(delayed, max_urls), &type_count, "100000", 1, 10000000, 0,
     "URLs that are recorded for later while the disks are too busy to store them."},
    {KEY(delayed, refetch_rate), &type_rate, "8M", KIB, TIB, LIVE,
     "How fast recorded URLs are fetched again from origins."},
    {KEY(delayed, refetch_requests), &type_count, "200", 1, 1000000, LIVE,
     "How many of them are fetched again in a second."},

    {KEY(admin, listen), &type_listeners, "127.0.0.1:3129", ANY, REPEATS | MAY_BE_OFF,
     "Where `/status`, `/metrics` and `/healthz` are served, and the commands reach the server."},
    {KEY(admin, keep_clients), &type_flag, "yes", ANY, LIVE,
     "Keeps clients' addresses and user names for the dashboard's ranking and recent requests."},

    {KEY(log, access), &type_path, NULL, ANY, MAY_BE_OFF | LIVE,
     "The access log. `-` is standard output."},
    {KEY(log, format), &type_log_format, "squid", ANY, LIVE,
     "Squid's native format, or one JSON object a line."},
    {KEY(log, queries), &type_flag, "no", ANY, LIVE,
     "Logs the queries of URLs too. They often hold secrets."},

    {KEY(cluster, listen), &type_listeners, "127.0.0.1:3130", ANY, REPEATS,
     "Where other nodes reach this one. The section, even if it is empty, makes this a node of a "
     "cluster."},
    {KEY(cluster, advertise), &type_advertised, "auto", ANY, 0,
     "The address that other nodes connect to. `auto` is the first of `listen` or, if that is "
     "every interface, the local address of the connection to etcd."},
    {KEY(cluster, name), &type_node_name, "auto", ANY, 0,
     "This node's name, which decides the objects that it manages. `auto` is the advertised "
     "address."},
    {KEY(cluster, secret_file), &type_path, "cluster.secret", ANY, 0,
     "A file of up to 4096 bytes that is the same on every node. Like the files for etcd, it is "
     "read before privileges are dropped."},
    {KEY(cluster, etcd), &type_etcd_urls, "http://127.0.0.1:2379", ANY, REPEATS,
     "The client URLs of etcd's members, up to 16. When one fails, the next is used."},
    {KEY(cluster, prefix), &type_prefix, "/wisecache", ANY, 0,
     "Where this cluster's keys are in etcd. Clusters that share an etcd need one each."},
    {KEY(cluster, etcd_ca_file), &type_path, NULL, ANY, MAY_BE_OFF,
     "PEM certificates to trust for etcd, in place of the system's."},
    {KEY(cluster, etcd_cert_file), &type_path, NULL, ANY, MAY_BE_OFF,
     "A PEM client certificate to show to etcd."},
    {KEY(cluster, etcd_key_file), &type_path, NULL, ANY, MAY_BE_OFF,
     "Its PEM key, without a passphrase."},
    {KEY(cluster, etcd_user), &type_user, NULL, ANY, MAY_BE_OFF,
     "The user to log in to etcd as. It needs to read and write the keys under `prefix`."},
    {KEY(cluster, etcd_password_file), &type_path, NULL, ANY, MAY_BE_OFF,
     "A file that holds that user's password."},
    {KEY(cluster, copies), &type_copies, "replicated", ANY, 0,
     "Whether a hit in another node's memory copies the object to this one, or moves it."},
    {KEY(cluster, max_copies), &type_count, "262144", 1, 100000000, 0,
     "Objects for which a manager tracks the nodes that hold them in memory."},
    {KEY(cluster, timer), &type_duration, "250ms", 10, HOUR, 0,
     "How often a node asks a manager which copies to drop. At most half of `lease`, and of "
     "`timeout`."},
    {KEY(cluster, lease), &type_duration, "1s", 20, HOUR, 0,
     "How long copies are served after their manager's last word."},
    {KEY(cluster, token_time), &type_duration, "10s", 100, HOUR, 0,
     "How long a write token lasts."},
    {KEY(cluster, timeout), &type_duration, "2s", 100, HOUR, 0,
     "How long another node, or etcd, may say nothing."},
    {KEY(cluster, member_timeout), &type_seconds, "5s", 2000, HOUR, 0,
     "The lease in etcd: a node that has not renewed it for this long has left."},

    {RULE_KEY(host), &type_domains, NULL, ANY, REPEATS,
     "Hosts that the rule is for, on any port."},
    {RULE_KEY(host_file), &type_host_files, NULL, ANY, REPEATS,
     "A file of more such hosts, a published blocklist, or a squidGuard folder."},
    {RULE_KEY(except_host), &type_domains, NULL, ANY, REPEATS,
     "Hosts that the rule is never for. If it names no others, it is for all the rest."},
    {RULE_KEY(except_host_file), &type_host_files, NULL, ANY, REPEATS,
     "A file of more such exceptions."},
    {RULE_KEY(whole_domains), &type_flag, "no", ANY, 0,
     "Each name in the rule's files stands for its subdomains too, as in squidGuard's lists."},
    {RULE_KEY(mirror), &type_mirrors, NULL, ANY, REPEATS,
     "Servers that the rule is for and that hold the same files, so they share cache entries."},
    {RULE_KEY(cache_domains), &type_cache_domains, NULL, ANY, 0,
     "Your copy of the cache-domains repository. The rule is for its services' hosts, and "
     "[caches them as lancache does](games.md)."},
    {RULE_KEY(service), &type_services, NULL, ANY, REPEATS,
     "The services to take from it. The default is all."},
    {RULE_KEY(except_service), &type_services, NULL, ANY, REPEATS,
     "Services to leave out."},
    {RULE_KEY(path), &type_patterns, NULL, ANY, REPEATS,
     "Limits the rule to paths in which one of these is found."},
    {CONDITION(client), &type_networks, NULL, ANY, REPEATS,
     "Limits the rule to these clients. This key and all down to `action` need `action = deny` or "
     "`bypass`."},
    {CONDITION(except_client), &type_networks, NULL, ANY, REPEATS,
     "Clients that the rule is never for."},
    {CONDITION(user), &type_logins, NULL, ANY, REPEATS,
     "Limits the rule to these users of `proxy.auth_file`."},
    {CONDITION(except_user), &type_logins, NULL, ANY, REPEATS,
     "Users that the rule is never for."},
    {CONDITION(method), &type_methods, NULL, ANY, REPEATS,
     "Limits the rule to these methods. A tunnel's is `CONNECT`."},
    {CONDITION(except_method), &type_methods, NULL, ANY, REPEATS,
     "Methods that the rule is never for."},
    {CONDITION(time), &type_schedule, NULL, ANY, REPEATS,
     "Limits the rule to requests that begin at these times."},
    {CONDITION(except_time), &type_schedule, NULL, ANY, REPEATS,
     "Times at which the rule does not apply."},
    {URL_CONDITION(port), &type_ports, NULL, ANY, REPEATS,
     "Limits the rule to URLs and tunnels with these ports."},
    {URL_CONDITION(host_pattern), &type_patterns, NULL, ANY, REPEATS,
     "Limits the rule to hosts in which one of these is found."},
    {URL_CONDITION(except_host_pattern), &type_patterns, NULL, ANY, REPEATS,
     "The rule is never for a host in which one of these is found."},
    {URL_CONDITION(url), &type_patterns, NULL, ANY, REPEATS,
     "Limits the rule to whole URLs in which one of these is found. A tunnel's is `HOST:PORT`."},
    {URL_CONDITION(except_url), &type_patterns, NULL, ANY, REPEATS,
     "The rule is never for a URL in which one of these is found."},
    {URL_CONDITION(path_and_query), &type_patterns, NULL, ANY, REPEATS,
     "As `url`, but for what follows the host and port. No tunnel fits."},
    {URL_CONDITION(except_path_and_query), &type_patterns, NULL, ANY, REPEATS,
     "As `except_url`, for that part."},
    {RULE_KEY(action), &type_action, "cache", ANY, 0,
     "`bypass` neither reads nor fills the cache. `deny` refuses the request."},
    {RULE_KEY(registry), &type_registry, "off", ANY, 0,
     "Applies what is known of that protocol: which files never change, their digests, and who "
     "may have them."},
    {RULE_KEY(follow_redirects), &type_flag, "no", ANY, 0,
     "Follows the origin's redirects, and treats the last reply as the first URL's."},
    {RULE_KEY(ignore_query), &type_flag, "no", ANY, 0,
     "Leaves the query out of the cache key. The origin still gets it."},
    {RULE_KEY(default_ttl), &type_lifetime, NULL, 0, 10 * YEAR, 0,
     "The lifetime of a reply whose origin states none."},
    {RULE_KEY(ttl), &type_lifetime, NULL, 0, 10 * YEAR, 0,
     "The lifetime, whatever the origin states. `0` revalidates on every request."},
    {RULE_KEY(immutable), &type_flag, "no", ANY, 0,
     "While a reply is fresh, a client's `max-age=0` does not revalidate it."},
    {RULE_KEY(https), &type_flag, "no", ANY, 0,
     "Fetches over HTTPS what a client asked for in plain HTTP on port 80."},
    {RULE_KEY(decrypt), &type_stated_flag, NULL, ANY, 0,
     "Caches the hosts' HTTPS for clients of `https.listen`, whatever the path. The first rule "
     "for a host that has this key decides."},
    {RULE_KEY(relay_tls), &type_flag, "no", ANY, 0,
     "Lets clients of `proxy.intercept_tls` reach port 443 of the hosts, uncached."},
    {RULE_KEY(max_object_size), &type_size, NULL, 1, 64 * TIB, 0,
     "Takes the place of `cache.max_object_size`, whether it is smaller or larger."},
    {RULE_KEY(pin), &type_flag, "no", ANY, 0,
     "Keeps the objects from eviction, while less than half of the store is pinned."},

    {LIMIT_KEY(rate, rates.client), &type_rate, NULL, RATES, MAY_BE_OFF,
     "To each client, over all its connections. If the limit has a `user`, to each user."},
    {LIMIT_KEY(group_rate, rates.group), &type_rate, NULL, RATES, MAY_BE_OFF,
     "To all the limit's clients together."},
    {LIMIT_KEY(origin_rate, rates.origin), &type_rate, NULL, RATES, MAY_BE_OFF,
     "From origins in total, with tunnels, refetches and prefetches. It can't depend on the "
     "client, user or method."},
    {LIMIT_KEY(exempt_hits, rates.exempt_hits), &type_flag, "no", ANY, 0,
     "Leaves what comes from the cache out of `rate` and `group_rate`."},
    {LIMIT_KEY(client, conditions.client), &type_networks, NULL, ANY, REPEATS,
     "The clients that it is for. With none of the keys from here on, it is for all traffic."},
    {LIMIT_KEY(except_client, conditions.except_client), &type_networks, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(user, conditions.user), &type_logins, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(except_user, conditions.except_user), &type_logins, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(method, conditions.method), &type_methods, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(except_method, conditions.except_method), &type_methods, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(time, conditions.time), &type_schedule, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(except_time, conditions.except_time), &type_schedule, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(host, host), &type_domains, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(host_file, host_file), &type_host_files, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(except_host, except_host), &type_domains, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(except_host_file, except_host_file), &type_host_files, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(path, path), &type_patterns, NULL, ANY, REPEATS,
     "As in a rule. A limit that has one is for no tunnel."},
    {LIMIT_KEY(port, url_conditions.port), &type_ports, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(host_pattern, url_conditions.host_pattern), &type_patterns, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(except_host_pattern, url_conditions.except_host_pattern), &type_patterns, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(url, url_conditions.url), &type_patterns, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(except_url, url_conditions.except_url), &type_patterns, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(path_and_query, url_conditions.path_and_query), &type_patterns, NULL, ANY, REPEATS,
     "As in a rule."},
    {LIMIT_KEY(except_path_and_query, url_conditions.except_path_and_query), &type_patterns, NULL, ANY, REPEATS,
     "As in a rule."},
};
/* clang-format on */

const size_t setting_count = COUNT_OF(settings);

_Static_assert(COUNT_OF(settings) <= SETTINGS_MAX, "raise SETTINGS_MAX");

bool section_is_named(const char *section)
{
    return strcmp(section, RULE_SECTION) == 0 || strcmp(section, LIMIT_SECTION) == 0;
}

bool setting_is_for_rules(const struct setting *setting)
{
    return section_is_named(setting->section);
}

bool setting_is_in_force(const struct setting *setting, const struct config *config)
{
    return !setting_is_for_rules(setting) &&
           (config->cluster.is_on || strcmp(setting->section, "cluster") != 0);
}

bool setting_is_live(const struct setting *setting)
{
    return setting->flags & LIVE || setting_is_for_rules(setting);
}

const char *settings_find_section(struct str name)
{
    for (size_t i = 0; i < setting_count; i++) {
        if (str_equal_nocase(name, str_of(settings[i].section)))
            return settings[i].section;
    }
    return NULL;
}

const struct setting *settings_find(const char *section, struct str name)
{
    for (size_t i = 0; i < setting_count; i++) {
        if (strcmp(section, settings[i].section) == 0 &&
            str_equal_nocase(name, str_of(settings[i].name)))
            return &settings[i];
    }
    return NULL;
}
