#include "proxy/client/mirror/mirroring.h"

#include "proxy/client/mirror/index.h"
#include "proxy/client/mirror/login_probe.h"
#include "proxy/client/mirror/reply_head.h"
#include "proxy/client/mirror/rewriter.h"
#include "proxy/client/mirror/token.h"
#include "proxy/client/mirror/translation.h"
#include "proxy/client/permission.h"
#include "proxy/config/text.h"
#include "proxy/http/syntax.h"

struct mirroring {
    struct client *client;
    struct requester requester;
    enum clearance clearance;
    struct request *asked, *translated;
    struct str authorization; /* what may go to the origin */
    struct mirror_target target;
    bool has_begun;
    struct login_probe probe;
    struct rewriter *rewriter; /* NULL unless the body is changed */
};

static const struct config *config_of(const struct mirroring *mirroring)
{
    return mirroring->client->frontend->config;
}

bool mirroring_is_asked(const struct client *client, const struct request *request)
{
    return mirror_has_path(request->url.path) && own_site_is_asked(client, request);
}

struct mirroring *mirroring_start(struct client *client, struct request *asked,
                                  const struct requester *requester, enum clearance clearance,
                                  bool has_proxy_login)
{
    struct mirroring *mirroring = calloc(1, sizeof *mirroring);
    if (!mirroring)
        return NULL;
    mirroring->client = client;
    mirroring->requester = *requester;
    mirroring->clearance = clearance;
    mirroring->asked = request_hold(asked);
    if (!has_proxy_login)
        mirroring->authorization = fields_get(&asked->fields, FIELD_AUTHORIZATION);
    return mirroring;
}

void mirroring_free(struct mirroring *mirroring)
{
    if (!mirroring)
        return;
    rewriter_free(mirroring->rewriter);
    login_probe_free(&mirroring->probe);
    mirror_target_free(&mirroring->target);
    request_release(mirroring->translated);
    request_release(mirroring->asked);
    free(mirroring);
}

/* The request */

static bool is_read(const struct request *request)
{
    return request->method == METHOD_GET || request->method == METHOD_HEAD;
}

static bool may_be_index(const struct mirroring *mirroring)
{
    return is_read(mirroring->asked) &&
           index_is_possible(mirroring->target.registry, mirroring->target.url.path);
}

static bool lists_several_hosts(const struct domains *hosts)
{
    struct domain domain;
    size_t cursor = 0;
    return domains_next(hosts, &cursor, &domain) &&
           (domain.scope != DOMAIN_ITSELF || domains_next(hosts, &cursor, &domain));
}

/* pip sends one index's password to every URL at the same address, and here that is all of them. */
static bool has_doubtful_password(const struct mirroring *mirroring)
{
    struct str authorization = mirroring->authorization;
    return mirroring->target.registry == REGISTRY_PYPI && is_read(mirroring->asked) &&
           syntax_skip_prefix(&authorization, STR("Basic ")) &&
           lists_several_hosts(rules_registry_hosts(config_of(mirroring)->rules, REGISTRY_PYPI));
}

static bool start_probe(struct mirroring *mirroring, const char *method, struct problem *problem)
{
    struct frontend *frontend = mirroring->client->frontend;
    struct exchange_options options = {
        translate_to_probe(mirroring->asked, method, buf_str(&mirroring->target.text), problem),
        mirroring->clearance, .consumer = &mirroring->client->connection.task};
    if (options.request &&
        permission_for_target(frontend->config, frontend->cache.upstream.name, options.request,
                              problem) &&
        permission_for_requester(frontend->config, &mirroring->requester, options.request,
                                 &options.bypasses, problem) &&
        !(mirroring->probe.exchange = exchange_start(&frontend->cache, &options)))
        problem_out_of_memory(problem);
    request_release(options.request);
    return mirroring->probe.exchange != NULL;
}

static bool begin(struct mirroring *mirroring, struct problem *problem)
{
    struct mirror_target *target = &mirroring->target;
    mirroring->has_begun = true;
    if (!mirror_target_read(target, config_of(mirroring), mirroring->asked->url.path, problem))
        return false;
    if (target->is_anonymous)
        mirroring->authorization = STR("");
    if (target->kind == MIRROR_PING && target->registry && mirroring->authorization.len > 0)
        target->kind = MIRROR_FILE; /* a login, which is for the registry to judge */
    if (target->kind == MIRROR_FILE)
        return !has_doubtful_password(mirroring) || start_probe(mirroring, "HEAD", problem);
    if (!is_read(mirroring->asked)) /* at this status, clients that tried OAuth 2 use GET */
        return problem_set(problem, 404, "The mirror answers only GET here.");
    return !target->registry || start_probe(mirroring, "GET", problem);
}

static bool translate(struct mirroring *mirroring, struct str url, unsigned flags,
                      struct problem *problem)
{
    flags |= mirroring->authorization.len == 0 ? DROP_CREDENTIALS : 0;
    mirroring->translated = translate_request(mirroring->asked, url, flags, problem);
    return mirroring->translated != NULL;
}

static bool ask_for_file(struct mirroring *mirroring, struct problem *problem)
{
    int status = mirroring->probe.status;
    bool is_refused = status == 401 || status == 403 || status == 405 || status == 501;
    if (has_doubtful_password(mirroring) && !is_refused)
        mirroring->authorization = STR("");
    return translate(mirroring, buf_str(&mirroring->target.text),
                     may_be_index(mirroring) ? WANT_WHOLE_TEXT : 0, problem);
}

static bool answer_with_json(struct own_answer *answer, int status)
{
    answer->status = status;
    answer->content_type = "application/json";
    field_write(&answer->fields, STR("Docker-Distribution-API-Version"), STR("registry/2.0"));
    return true;
}

/* Even a 200 has the challenge: the client may go on to name a registry that wants a token. */
static bool answer_ping(struct mirroring *mirroring, struct own_answer *answer)
{
    bool is_open = mirroring->probe.status == 200 || mirroring->authorization.len > 0;
    buf_add(&answer->fields, STR("WWW-Authenticate: Bearer realm=\""));
    token_write_realm(&answer->fields, mirroring->asked->url.authority,
                      mirroring->target.is_named ? mirroring->target.url.authority : STR(""));
    buf_add(&answer->fields, STR("\",service=\"wisecache\"\r\n"));
    buf_add(&answer->body, is_open ? STR("{}\n")
                                   : STR("{\"errors\": [{\"code\": \"UNAUTHORIZED\", "
                                         "\"message\": \"authentication required\"}]}\n"));
    return answer_with_json(answer, is_open ? 200 : 401);
}

static bool ask_for_token(struct mirroring *mirroring, struct own_answer *answer,
                          struct problem *problem)
{
    struct str challenges, query = mirroring->asked->url.path;
    if (!login_probe_find_challenge(&mirroring->probe, &challenges)) {
        token_write_own(&answer->body,
                        mirroring->probe.status == 401 ? mirroring->authorization : STR(""));
        return answer_with_json(answer, 200);
    }
    struct buf text = {0};
    struct url url;
    str_cut(&query, '?');
    token_write_url(&text, challenges, query, mirroring->target.prefix);
    bool is_made =
        !text.failed && !url_parse(&url, buf_str(&text)) && url.scheme != SCHEME_FTP
            ? translate(mirroring, buf_str(&text), SKIP_CACHE, problem)
            : problem_set(problem, 502, "The registry's realm for tokens is no web URL.");
    buf_free(&text);
    return is_made;
}

static bool conclude(struct mirroring *mirroring, struct own_answer *answer,
                     struct problem *problem)
{
    switch (mirroring->target.kind) {
    case MIRROR_PING:
        return answer_ping(mirroring, answer);
    case MIRROR_TOKEN:
        return ask_for_token(mirroring, answer, problem);
    default:
        return ask_for_file(mirroring, problem);
    }
}

enum progress mirroring_translate(struct mirroring *mirroring, struct request **request,
                                  struct own_answer *answer, struct problem *problem)
{
    if (!mirroring->has_begun && !begin(mirroring, problem))
        return PROGRESS_FAILED;
    if (!login_probe_advance(&mirroring->probe))
        return PROGRESS_WAITING;
    if (!conclude(mirroring, answer, problem))
        return PROGRESS_FAILED;
    *request = mirroring->translated ? request_hold(mirroring->translated) : NULL;
    return PROGRESS_DONE;
}

/* The reply */

static struct link_context context_of(const struct mirroring *mirroring)
{
    return (struct link_context){config_of(mirroring)->rules, &mirroring->translated->url,
                                 .mirror = mirroring->asked->url.authority};
}

static struct str field_of(struct str head, struct str name)
{
    struct str value = STR("");
    reply_head_next(&head, name, &value);
    return value;
}

static const struct index_format *format_of(const struct mirroring *mirroring, struct str head)
{
    struct str coding = field_of(head, STR("Content-Encoding"));
    if (coding.len > 0 && !text_is_among(coding, "gzip x-gzip deflate identity"))
        return NULL; /* it was not asked for, and the client may know it */
    return index_format_of(mirroring->target.registry, field_of(head, STR("Content-Type")));
}

static bool start_rewriting(struct mirroring *mirroring, const struct index_format *format,
                            struct str head)
{
    struct str coding = field_of(head, STR("Content-Encoding"));
    mirroring->rewriter = rewriter_new(format->syntax, format->names,
                                       coding.len > 0 && !text_is_among(coding, "identity"));
    return mirroring->rewriter != NULL;
}

struct reply mirroring_write_head(struct mirroring *mirroring, struct exchange *exchange,
                                  struct buf *out)
{
    struct buf text = {0};
    struct reply reply = exchange_write_head(exchange, &text);
    struct str head = buf_str(&text);
    const struct index_format *format =
        may_be_index(mirroring) && reply.status == 200 ? format_of(mirroring, head) : NULL;
    if (format && reply.framing.kind != FRAMING_NONE) {
        out->failed |= !start_rewriting(mirroring, format, head);
        reply.framing = (struct framing){.kind = FRAMING_CHUNKED};
    }
    struct link_context context = context_of(mirroring);
    struct head_changes changes = {
        .has_new_body = format || (may_be_index(mirroring) && reply.status == 304),
        .is_from_registry =
            mirroring->target.registry == REGISTRY_OCI && mirroring->target.kind == MIRROR_FILE,
        .had_credentials = fields_have(&mirroring->asked->fields, FIELD_BIT(AUTHORIZATION)),
    };
    reply_head_write(out, head, &context, changes);
    out->failed |= text.failed;
    buf_free(&text);
    return reply;
}

enum exchange_step mirroring_next(struct mirroring *mirroring, struct exchange *exchange,
                                  struct piece *piece)
{
    if (!mirroring->rewriter)
        return exchange_next(exchange, piece);
    struct link_context context = context_of(mirroring);
    return rewriter_next(mirroring->rewriter, exchange, &context,
                         &mirroring->client->connection.task, piece);
}

uint64_t mirroring_growth(const struct mirroring *mirroring)
{
    return mirroring->rewriter ? rewriter_growth(mirroring->rewriter) : 0;
}
