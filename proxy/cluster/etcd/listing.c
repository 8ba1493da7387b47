#include "proxy/cluster/etcd/listing.h"

#include <stdlib.h>

#define RECORD_FORMAT "{s:s, s:I, s:I, s:I, s:I, s:b, s:I, s:I, s:I}"

void etcd_record_write(struct buf *out, const struct node *node, const struct etcd_identity *writer)
{
    char ip[ADDRESS_TEXT_MAX];
    json_t *record = json_pack(
        RECORD_FORMAT, "ip", address_format_ip(&node->address, ip), "port",
        (json_int_t)address_port(&node->address), "capacity", (json_int_t)node->capacity, "joined",
        (json_int_t)node->joined, "first_era", (json_int_t)node->first_era, "trusts_unstamped",
        (int)node->trusts_unstamped, "process", (json_int_t)writer->process, "former_capacity",
        (json_int_t)node->former_capacity, "shrunk", (json_int_t)node->shrunk);
    char *text = record ? json_dumps(record, JSON_COMPACT) : NULL;
    struct etcd_key key = etcd_key_of(writer->prefix, KEYS_NODE, writer->name);
    if (text)
        secret_seal(writer->secret, str_of(key.text), str_of(text), out);
    else
        out->failed = true;
    free(text);
    json_decref(record);
}

static bool read_record(struct str text, struct node *node, int64_t *process)
{
    const char *ip;
    json_int_t port, capacity, joined, first_era, writer, former_capacity, shrunk;
    int trusts;
    json_t *record = json_loadb(text.ptr, text.len, 0, NULL);
    bool is_sound = json_unpack(record, RECORD_FORMAT, "ip", &ip, "port", &port, "capacity",
                                &capacity, "joined", &joined, "first_era", &first_era,
                                "trusts_unstamped", &trusts, "process", &writer, "former_capacity",
                                &former_capacity, "shrunk", &shrunk) == 0 &&
                    shrunk >= 0 && shrunk <= joined && (shrunk == 0 || former_capacity > 0) &&
                    port > 0 && port <= UINT16_MAX && capacity > 0 && first_era > ERA_NONE &&
                    first_era <= joined && joined <= UINT32_MAX &&
                    address_parse(&node->address, str_of(ip), (uint16_t)port);
    json_decref(record);
    if (!is_sound)
        return false;
    node->capacity = (uint64_t)capacity;
    node->joined = (uint32_t)joined;
    node->first_era = (uint32_t)first_era;
    node->trusts_unstamped = trusts;
    node->former_capacity = (uint64_t)former_capacity;
    node->shrunk = (uint32_t)shrunk;
    *process = writer;
    return true;
}

struct listing_parser {
    struct etcd_listing *listing;
    const struct etcd_identity *reader;
    struct buf key, sealed, record;
};

static int compare_with_node(const void *name, const void *node)
{
    return strcmp(name, ((const struct node *)node)->name);
}

static struct node *find(const struct etcd_listing *listing, const char *name)
{
    return bsearch(name, listing->nodes, listing->count, sizeof(struct node), compare_with_node);
}

static bool read_node(struct listing_parser *reading, const json_t *pair)
{
    struct etcd_listing *listing = reading->listing;
    const struct etcd_identity *reader = reading->reader;
    struct node node = {0};
    int64_t process = 0;
    if (!etcd_key_read(buf_str(&reading->key), reader->prefix, KEYS_NODE, node.name))
        return true;
    if (!etcd_bytes_at(pair, "value", &reading->sealed) ||
        (listing->count > 0 && strcmp(listing->nodes[listing->count - 1].name, node.name) >= 0))
        return false;
    buf_clear(&reading->record);
    if (secret_open(reader->secret, buf_str(&reading->key), buf_str(&reading->sealed),
                    &reading->record) &&
        read_record(buf_str(&reading->record), &node, &process)) {
        node.id = secret_id(reader->secret, str_of(node.name));
        listing->nodes[listing->count++] = node;
    } else {
        memcpy(listing->foreign_node, node.name, sizeof node.name);
    }
    if (strcmp(node.name, reader->name) == 0) {
        listing->record_revision = etcd_number_at(pair, "mod_revision");
        listing->process = process;
    }
    return !reading->record.failed;
}

static bool read_mark(struct listing_parser *reading, const json_t *pair)
{
    struct etcd_listing *listing = reading->listing;
    const struct etcd_identity *reader = reading->reader;
    char name[NODE_NAME_MAX + 1];
    int64_t lease = etcd_number_at(pair, "lease");
    bool is_alive =
        lease != 0 && etcd_key_read(buf_str(&reading->key), reader->prefix, KEYS_ALIVE, name);
    if (!is_alive && !etcd_key_read(buf_str(&reading->key), reader->prefix, KEYS_LAPSED, name))
        return true;
    struct node *node = find(listing, name);
    if (node) {
        listing->present += is_alive && !node->is_present;
        *(is_alive ? &node->is_present : &node->has_lapsed) = true;
    }
    if (strcmp(name, reader->name) == 0 && is_alive)
        listing->lease = lease;
    else if (strcmp(name, reader->name) == 0)
        listing->has_lapsed = true;
    return true;
}

static bool read_each(struct listing_parser *reading, const json_t *pairs,
                      bool (*read)(struct listing_parser *reading, const json_t *pair))
{
    for (size_t i = 0; i < json_array_size(pairs); i++) {
        const json_t *pair = json_array_get(pairs, i);
        if (!etcd_bytes_at(pair, "key", &reading->key) || reading->key.len == 0 ||
            !read(reading, pair))
            return false;
    }
    return true;
}

static enum etcd_fault_kind read_pairs(struct etcd_listing *listing, const json_t *pairs,
                                       const struct etcd_identity *reader)
{
    struct listing_parser reading = {.listing = listing, .reader = reader};
    listing->nodes = calloc(json_array_size(pairs) + 1, sizeof *listing->nodes);
    if (!listing->nodes)
        return ETCD_NO_MEMORY;
    bool ok = read_each(&reading, pairs, read_node) && read_each(&reading, pairs, read_mark);
    bool lacks_memory = reading.key.failed || reading.sealed.failed || reading.record.failed;
    buf_free(&reading.key);
    buf_free(&reading.sealed);
    buf_free(&reading.record);
    if (!ok)
        return lacks_memory ? ETCD_NO_MEMORY : ETCD_NONSENSE;
    listing->self = find(listing, reader->name);
    return listing->count > NODES_KNOWN_MAX || listing->present > NODES_PRESENT_MAX ? ETCD_CLUTTER
                                                                                    : ETCD_FINE;
}

bool etcd_listing_read(struct etcd_listing *listing, const json_t *range,
                       const struct etcd_identity *reader, struct etcd_fault *fault)
{
    const json_t *pairs = json_at(range, "kvs");
    enum etcd_fault_kind kind = ETCD_NONSENSE;
    *listing = (struct etcd_listing){0};
    if (json_flag_at(range, "more") || json_array_size(pairs) > ETCD_LISTING_KEYS_MAX)
        kind = ETCD_CLUTTER;
    else if (range)
        kind = read_pairs(listing, pairs, reader);
    if (kind == ETCD_FINE)
        return true;
    etcd_listing_free(listing);
    *fault = etcd_fault_of(kind, "the list of nodes in etcd is %s",
                           kind == ETCD_NONSENSE ? "malformed" : "too long");
    return false;
}

void etcd_listing_free(struct etcd_listing *listing)
{
    free(listing->nodes);
    *listing = (struct etcd_listing){0};
}

static bool same_node(const struct node *a, const struct node *b)
{
    return strcmp(a->name, b->name) == 0 && address_same_ip(&a->address, &b->address) &&
           address_port(&a->address) == address_port(&b->address) && a->capacity == b->capacity &&
           a->joined == b->joined && a->is_present == b->is_present &&
           a->first_era == b->first_era && a->trusts_unstamped == b->trusts_unstamped &&
           a->has_lapsed == b->has_lapsed;
}

bool etcd_listing_equals(const struct etcd_listing *a, const struct etcd_listing *b)
{
    bool are_same = a->count == b->count;
    for (size_t i = 0; are_same && i < a->count; i++)
        are_same = same_node(&a->nodes[i], &b->nodes[i]);
    return are_same;
}

uint32_t etcd_listing_last_era(const struct etcd_listing *listing)
{
    uint32_t last = ERA_NONE;
    for (size_t i = 0; i < listing->count; i++)
        last = listing->nodes[i].joined > last ? listing->nodes[i].joined : last;
    return last;
}

/* A node of another capacity has managed other objects, which the rest must not forget. */
static void carry_over(struct node *node, const struct node *earlier, bool has_lapsed)
{
    bool keeps_cache = !has_lapsed && node->capacity == earlier->capacity;
    node->first_era = keeps_cache ? earlier->first_era : node->joined;
    node->trusts_unstamped = keeps_cache && earlier->trusts_unstamped;
    node->former_capacity = earlier->former_capacity;
    node->shrunk = node->capacity < earlier->capacity ? node->joined : earlier->shrunk;
    if (node->capacity < earlier->capacity && earlier->capacity > node->former_capacity)
        node->former_capacity = earlier->capacity;
}

bool etcd_listing_admit(const struct etcd_listing *listing, uint64_t least_era, struct node *node,
                        struct etcd_fault *fault)
{
    const struct node *earlier = listing->self;
    uint64_t era = etcd_listing_last_era(listing) + 1ULL;
    era = era > least_era ? era : least_era;
    if (!earlier && listing->count >= NODES_KNOWN_MAX) {
        *fault = etcd_fault_of(ETCD_TOO_MANY_KNOWN, "the cluster knows %d nodes, the most it can",
                               NODES_KNOWN_MAX);
        return false;
    }
    if (!(earlier && earlier->is_present) && listing->present >= NODES_PRESENT_MAX) {
        *fault = etcd_fault_of(ETCD_TOO_MANY_PRESENT, "the cluster has %d nodes, the most it can",
                               NODES_PRESENT_MAX);
        return false;
    }
    if (era > UINT32_MAX) {
        *fault = etcd_fault_of(ETCD_CLUTTER, "a node's clock is, or was, past the year 2155");
        return false;
    }
    node->joined = node->first_era = (uint32_t)era;
    node->trusts_unstamped = !listing->has_lapsed;
    if (earlier)
        carry_over(node, earlier, listing->has_lapsed);
    return true;
}
