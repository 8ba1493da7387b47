#include "proxy/client/decryption.h"

#include "proxy/client/permission.h"
#include "proxy/log/counters.h"
#include "proxy/log/handshakes.h"
#include "proxy/tls/hello.h"
#include "proxy/tls/session.h"
#include "proxy/tls/terminator.h"

enum {
    SECOND_THOUGHTS_MS = 1000 /* a browser keeps a spare connection for longer */
};

struct decryption {
    enum {
        READING_HELLO,
        AWAITING_LEAF,
        SHAKING_HANDS,
        UNUSED,
        IN_USE,
    } state;
    struct client *client;
    struct request *connect;
    struct domain host; /* the CONNECT's */
    bool has_other_sni;
    struct leaf_order *order;
    uint64_t doubt_ends; /* by the loop's clock: a close before then is a refusal */
};

static struct str name_of(const struct domain *host)
{
    return (struct str){host->name, host->len};
}

static bool read_host(struct domain *host, struct str text)
{
    return !domain_parse(host, text) && host->scope == DOMAIN_ITSELF;
}

bool decryption_is_wanted(const struct client *client, const struct request *connect)
{
    return client->connection.arrival.may_decrypt &&
           permission_for_decryption(client->frontend->config, &connect->url) &&
           read_host(&(struct domain){0}, connect->url.host);
}

struct decryption *decryption_new(struct client *client, struct request *connect)
{
    struct decryption *decryption = malloc(sizeof *decryption);
    if (!decryption)
        return NULL;
    *decryption = (struct decryption){.client = client, .connect = request_hold(connect)};
    read_host(&decryption->host, connect->url.host);
    return decryption;
}

static void note_refusal(const struct decryption *decryption, const char *cause)
{
    handshakes_note_refusal(&decryption->client->connection.arrival.address,
                            name_of(&decryption->host), cause);
}

/* Some clients judge the certificate only after the handshake. */
static bool had_second_thoughts(const struct decryption *decryption)
{
    const struct downstream *connection = &decryption->client->connection;
    return decryption->state == UNUSED && (connection->has_closed || connection->is_broken) &&
           uv_now(&connection->task.loop->uv) < decryption->doubt_ends;
}

void decryption_free(struct decryption *decryption)
{
    if (!decryption)
        return;
    if (had_second_thoughts(decryption))
        note_refusal(decryption, "closed right after the handshake");
    leaf_order_free(decryption->order);
    request_release(decryption->connect);
    free(decryption);
}

void decryption_write_proxy(struct buf *out, const struct client *client)
{
    struct entry_point entry_point;
    if (client_find_entry_point(client, &entry_point))
        entry_point_write_https(out, client->frontend->config, &entry_point);
    else
        out->failed = true;
}

/* The handshake */

/* Each state has a limit of its own. The wait for a leaf stands in for one for the origin. */
static enum decryption_step wait_for(struct decryption *decryption, int events)
{
    const struct config *config = decryption->client->frontend->config;
    downstream_wait(&decryption->client->connection, events,
                    decryption->state == AWAITING_LEAF ? config->origin.connect_timeout
                                                       : config->proxy.head_timeout);
    return DECRYPTION_WAITING;
}

static enum decryption_step shake_hands(struct decryption *decryption)
{
    struct downstream *connection = &decryption->client->connection;
    const char *cause = "silent in the handshake";
    enum progress progress = session_shake_hands(&connection->transport, &cause);
    if (progress == PROGRESS_WAITING && !connection->timeout.expired)
        return wait_for(decryption, WATCH_READ);
    if (progress != PROGRESS_DONE) {
        note_refusal(decryption, cause);
        return DECRYPTION_FAILED;
    }
    bool is_resumed = session_is_resumed(&connection->transport);
    counter_add(COUNTER_HTTPS_HANDSHAKES, 1);
    counter_add(COUNTER_HTTPS_RESUMED, is_resumed);
    decryption->state = UNUSED;
    decryption->doubt_ends =
        is_resumed ? 0 : uv_now(&connection->task.loop->uv) + SECOND_THOUGHTS_MS;
    connection->site = &decryption->connect->url;
    return DECRYPTION_READY;
}

static enum decryption_step await_leaf(struct decryption *decryption)
{
    struct downstream *connection = &decryption->client->connection;
    SSL *ssl;
    enum progress progress = leaf_order_collect(decryption->order, &ssl);
    if (progress == PROGRESS_WAITING && !connection->timeout.expired)
        return wait_for(decryption, 0);
    if (progress != PROGRESS_DONE)
        return DECRYPTION_DECLINED;
    leaf_order_free(decryption->order);
    decryption->order = NULL;
    struct str received = downstream_input(connection);
    if (!session_start(&connection->transport, ssl, received))
        return DECRYPTION_FAILED;
    downstream_consume(connection, received.len);
    connection->has_closed = false; /* the session finds that out for itself */
    timeout_stop(&connection->timeout);
    decryption->state = SHAKING_HANDS;
    return shake_hands(decryption);
}

/* A client that names another listed host gets that one's leaf, or it would never see its 421. */
static bool order_leaf(struct decryption *decryption, struct str sni)
{
    struct client *client = decryption->client;
    struct domain named;
    bool is_for_sni = decryption->has_other_sni && read_host(&named, sni) &&
                      rules_decrypt_host(client->frontend->config->rules, sni);
    struct buf proxy = {0};
    decryption_write_proxy(&proxy, client);
    if (!proxy.failed)
        decryption->order = leaf_order_start(client->frontend->terminator,
                                             name_of(is_for_sni ? &named : &decryption->host),
                                             buf_str(&proxy), &client->connection.task);
    buf_free(&proxy);
    return decryption->order != NULL;
}

static enum decryption_step read_hello(struct decryption *decryption)
{
    struct downstream *connection = &decryption->client->connection;
    struct hello hello;
    enum hello_result result = downstream_read_hello(connection, &hello);
    if (result == HELLO_INCOMPLETE && downstream_can_receive(connection) &&
        !connection->timeout.expired)
        return wait_for(decryption, WATCH_READ);
    if (connection->is_broken || (connection->has_closed && downstream_input(connection).len == 0))
        return DECRYPTION_FAILED;
    if (result != HELLO_DONE || hello.is_obsolete || !hello.speaks_http1)
        return DECRYPTION_DECLINED;

    /* With ECH, another name is the decoy of a hello that only the origin can read. */
    struct str sni = str_of(hello.name);
    decryption->has_other_sni = sni.len > 0 && !domain_matches(&decryption->host, sni);
    if ((decryption->has_other_sni && hello.has_ech) || !order_leaf(decryption, sni))
        return DECRYPTION_DECLINED;
    timeout_stop(&connection->timeout);
    decryption->state = AWAITING_LEAF;
    return await_leaf(decryption);
}

enum decryption_step decryption_advance(struct decryption *decryption)
{
    static enum decryption_step (*const states[])(struct decryption *) = {
        [READING_HELLO] = read_hello, [AWAITING_LEAF] = await_leaf, [SHAKING_HANDS] = shake_hands};
    enum decryption_step step = states[decryption->state](decryption);
    if (step != DECRYPTION_WAITING)
        timeout_stop(&decryption->client->connection.timeout);
    if (step == DECRYPTION_DECLINED)
        counter_add(COUNTER_HTTPS_TUNNELLED, 1);
    return step;
}

/* Requests */

const struct request *decryption_connect(const struct decryption *decryption)
{
    return decryption->connect;
}

static bool is_site(const struct decryption *decryption, const struct url *url)
{
    return url->port == decryption->connect->url.port &&
           domain_matches(&decryption->host, url->host);
}

/* Only a target in origin form has been made from Host. */
static bool is_for_site(const struct decryption *decryption, const struct request *request)
{
    if (request->form == TARGET_ORIGIN)
        return is_site(decryption, &request->url);
    struct str field = fields_get(&request->fields, FIELD_HOST);
    struct url host;
    if (field.len > 0 && (url_parse_authority(&host, field, decryption->connect->url.port) ||
                          !is_site(decryption, &host)))
        return false;
    return request->form == TARGET_ASTERISK ||
           (request->form == TARGET_ABSOLUTE && request->url.scheme == SCHEME_HTTPS &&
            is_site(decryption, &request->url));
}

bool decryption_admits(struct decryption *decryption, const struct request *request,
                       struct problem *problem)
{
    struct str site = decryption->connect->target;
    decryption->state = IN_USE;
    if (decryption->has_other_sni)
        return problem_set(problem, 421, "The CONNECT was for %.*s, but TLS named another host.",
                           STR_ARGS(site));
    return is_for_site(decryption, request) ||
           problem_set(problem, 421, "This connection is for https://%.*s alone.", STR_ARGS(site));
}

bool decryption_may_go_on(const struct decryption *decryption)
{
    return permission_for_decryption(decryption->client->frontend->config,
                                     &decryption->connect->url);
}

bool decryption_is_used(const struct decryption *decryption)
{
    return decryption->state == IN_USE;
}
