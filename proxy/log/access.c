/*
 * A line is built by hand, with no printf and no allocation, because every hit pays for it. Squid's
 * is:
 *
 *   time elapsed client result/status bytes method URL user hierarchy/peer type
 */
#include "proxy/log/access.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "proxy/log/line.h"
#include "proxy/log/log.h"

enum {
    QUEUE_SIZE = 4 * 1024 * 1024,
    /* These keep a line within LOG_LINE_MAX, so that it always has all its fields. */
    PATH_LIMIT = 8 * 1024,
    WORD_LIMIT = 512,
    URL_LIMIT = PATH_LIMIT + 2 * WORD_LIMIT,
};

const char *const outcome_names[] = {
#define X(name, label, code) label,
    OUTCOMES(X)
#undef X
};

static const char *const result_codes[] = {
#define X(name, label, code) code,
    OUTCOMES(X)
#undef X
};

struct access_log {
    struct log_writer *writer;
    enum log_format format;
    bool shows_queries;
};

static void on_failure(const char *verb, int error)
{
    log_warning("cannot %s the access log: %s. Check its disk and log.access.", verb,
                strerror(error));
}

struct access_log *access_log_from_config(const struct config *config)
{
    const char *path = config->log.access;
    struct access_log *log = calloc(1, sizeof *log);
    if (!log)
        return NULL;
    log->format = config->log.format;
    log->shows_queries = config->log.queries;
    log->writer = log_writer_open(&(struct log_writer_options){
        .path = strcmp(path, "-") == 0 ? NULL : path,
        .fd = STDOUT_FILENO,
        .queue_size = QUEUE_SIZE,
        .on_failure = on_failure,
    });
    if (!log->writer) {
        free(log);
        return NULL;
    }
    return log;
}

void access_log_reopen(struct access_log *log)
{
    log_writer_reopen(log->writer);
}

void access_log_close(struct access_log *log)
{
    if (log && !log_writer_close(log->writer))
        log_warning("the access log is stalled, and its last lines are lost. Check log.access.");
    free(log);
}

/* What both formats have */

static void add_thousandths(struct log_line *line, uint64_t thousandths)
{
    log_line_add_number(line, thousandths / 1000, 0, ' ');
    log_line_add(line, STR("."));
    log_line_add_number(line, thousandths % 1000, 3, '0');
}

static uint64_t at_least_zero(int64_t duration)
{
    return duration > 0 ? (uint64_t)duration : 0;
}

/* inet_ntop alone would cost more than the rest of the line. */
static void add_client(struct log_line *line, const struct address *client)
{
    if (client->any.sa_family != AF_INET) {
        char text[ADDRESS_TEXT_MAX];
        log_line_add(line, str_of(address_format_ip(client, text)));
        return;
    }
    const uint8_t *bytes = (const uint8_t *)&client->v4.sin_addr;
    for (size_t i = 0; i < sizeof client->v4.sin_addr; i++) {
        log_line_add(line, i == 0 ? STR("") : STR("."));
        log_line_add_number(line, bytes[i], 0, ' ');
    }
}

static void add_path(struct log_line *line, struct str path, enum registry registry)
{
    struct str token = registry_token_in(registry, path);
    if (token.len > 0) {
        size_t start = (size_t)(token.ptr - path.ptr);
        log_line_add_word(line, str_take(path, start), WORD_LIMIT);
        log_line_add(line, STR(REGISTRY_TOKEN_MASK));
        path = str_skip(path, start + token.len);
    }
    log_line_add_word(line, path, token.len > 0 ? PATH_LIMIT - 2 * WORD_LIMIT : PATH_LIMIT);
}

/* As in Squid, the question mark stays to show that there was a query. */
static void add_target(struct log_line *line, const struct access_entry *entry, bool shows_query)
{
    const struct request *request = entry->request;
    if (request->form == TARGET_AUTHORITY || request->form == TARGET_ASTERISK) {
        log_line_add_word(line, request->target, WORD_LIMIT);
        return;
    }
    const struct url *url = &request->url;
    struct str query = url->path;
    struct str path = str_cut(&query, '?');
    log_line_add(line, scheme_name(url->scheme));
    log_line_add(line, STR("://"));
    log_line_add_word(line, url->authority, WORD_LIMIT);
    log_line_add(line, path.len > 0 ? STR("") : STR("/"));
    add_path(line, shows_query ? url->path : path, entry->registry);
    if (!shows_query && path.len < url->path.len)
        log_line_add(line, STR("?"));
}

struct str access_show_url(const struct access_entry *entry, char url[SHOWN_URL_MAX + 1])
{
    struct log_line line;
    line.len = 0;
    add_target(&line, entry, false);
    struct str shown = str_take((struct str){line.text, line.len}, SHOWN_URL_MAX);
    str_copy(url, SHOWN_URL_MAX + 1, shown);
    return (struct str){url, shown.len};
}

/* The host that was asked, or nothing. */
static struct str upstream_of(const struct access_entry *entry)
{
    if (entry->manager)
        return str_of(entry->manager);
    bool was_asked = entry->outcome == OUTCOME_MISS || entry->outcome == OUTCOME_TUNNEL ||
                     entry->outcome == OUTCOME_REVALIDATED;
    if (!was_asked || !entry->request || entry->request->url.host.len == 0)
        return STR("");
    return entry->parent ? str_of(entry->parent) : entry->request->url.host;
}

static struct str media_type_of(const struct access_entry *entry)
{
    struct str parameters = entry->content_type;
    return str_trim(str_cut(&parameters, ';'));
}

/* Squid's format */

static void add_field(struct log_line *line, struct str before, struct str text)
{
    log_line_add(line, before);
    log_line_add_word(line, text.len > 0 ? text : STR("-"), WORD_LIMIT);
}

static void add_result(struct log_line *line, const struct access_entry *entry)
{
    log_line_add(line, STR(" "));
    log_line_add(line, str_of(result_codes[entry->outcome]));
    log_line_add(line, entry->aborted ? STR("_ABORTED/") : STR("/"));
    log_line_add_number(line, (uint64_t)entry->status, 3, '0');
    log_line_add(line, STR(" "));
    log_line_add_number(line, entry->bytes_sent, 0, ' ');
}

static void write_squid(struct log_line *line, const struct access_entry *entry, bool shows_query)
{
    add_thousandths(line, (uint64_t)clock_wall());
    log_line_add(line, STR(" "));
    log_line_add_number(line, at_least_zero(entry->elapsed_ms), 6, ' ');
    log_line_add(line, STR(" "));
    add_client(line, entry->client);
    add_result(line, entry);
    if (entry->request) {
        add_field(line, STR(" "), entry->request->method_name);
        log_line_add(line, STR(" "));
        add_target(line, entry, shows_query);
    } else {
        log_line_add(line, STR(" NONE error:invalid-request"));
    }
    add_field(line, STR(" "), entry->user);
    struct str upstream = upstream_of(entry);
    struct str way = entry->manager  ? STR(" CARP/")
                     : entry->parent ? STR(" DEFAULT_PARENT/")
                                     : STR(" HIER_DIRECT/");
    add_field(line, upstream.len > 0 ? way : STR(" HIER_NONE/"), upstream);
    add_field(line, STR(" "), media_type_of(entry));
}

/* JSON */

static void add_count(struct log_line *line, struct str name, uint64_t count)
{
    log_line_add(line, name);
    log_line_add_number(line, count, 0, ' ');
}

static void add_text(struct log_line *line, struct str name, struct str text)
{
    log_line_add(line, name);
    if (text.len == 0) {
        log_line_add(line, STR("null"));
        return;
    }
    log_line_add(line, STR("\""));
    size_t start = line->len;
    log_line_add_word(line, text, WORD_LIMIT);
    log_line_escape_for_json(line, start, WORD_LIMIT);
    log_line_add(line, STR("\""));
}

static void add_json_request(struct log_line *line, const struct access_entry *entry,
                             bool shows_query)
{
    const struct request *request = entry->request;
    if (!request) {
        log_line_add(line, STR(",\"method\":null,\"url\":null"));
        return;
    }
    add_text(line, STR(",\"method\":"), request->method_name);
    log_line_add(line, STR(",\"url\":\""));
    size_t start = line->len;
    add_target(line, entry, shows_query);
    log_line_escape_for_json(line, start, URL_LIMIT);
    log_line_add(line, STR("\""));
}

static void write_json(struct log_line *line, const struct access_entry *entry, bool shows_query)
{
    log_line_add(line, STR("{\"time\":"));
    add_thousandths(line, (uint64_t)clock_wall());
    log_line_add(line, STR(",\"client\":\""));
    add_client(line, entry->client);
    add_text(line, STR("\",\"user\":"), entry->user);
    add_json_request(line, entry, shows_query);
    add_count(line, STR(",\"status\":"), (uint64_t)entry->status);
    add_text(line, STR(",\"outcome\":"), str_of(outcome_names[entry->outcome]));
    add_text(line, STR(",\"reason\":"),
             entry->miss.reason ? str_of(miss_reason_token(entry->miss.reason)) : STR(""));
    log_line_add(line, entry->aborted ? STR(",\"aborted\":true") : STR(",\"aborted\":false"));
    add_count(line, STR(",\"sent_bytes\":"), entry->bytes_sent);
    add_count(line, STR(",\"saved_bytes\":"), entry->bytes_saved);
    add_count(line, STR(",\"latency_us\":"), at_least_zero(entry->latency_us));
    add_count(line, STR(",\"duration_ms\":"), at_least_zero(entry->elapsed_ms));
    add_text(line, STR(",\"upstream\":"), upstream_of(entry));
    add_text(line, STR(",\"content_type\":"), media_type_of(entry));
    log_line_add(line, STR("}"));
}

void access_log_write(struct access_log *log, const struct access_entry *entry)
{
    struct log_line line;
    line.len = 0;
    bool shows_query = log->shows_queries && entry->registry == REGISTRY_NONE;
    (log->format == LOG_JSON ? write_json : write_squid)(&line, entry, shows_query);
    log_writer_add(log->writer, log_line_end(&line));
}
