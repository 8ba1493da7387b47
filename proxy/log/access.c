/*
 * A line is built by hand, with no printf and no allocation, because every hit pays for it:
 *
 *   time elapsed client result/status bytes method URL user hierarchy/peer type
 */
#include "proxy/log/access.h"

#include <stdlib.h>
#include <unistd.h>

#include "proxy/base/clock.h"
#include "proxy/log/line.h"
#include "proxy/log/log.h"

enum {
    QUEUE_SIZE = 4 * 1024 * 1024,
    /* These keep a line within LOG_LINE_MAX, so that it always has all its fields. */
    PATH_LIMIT = 8 * 1024,
    WORD_LIMIT = 512,
};

static const char *const result_codes[] = {
#define X(name, label, code) code,
    OUTCOMES(X)
#undef X
};

struct access_log {
    struct log_writer *writer;
};

static void on_failure(const char *verb, int error)
{
    log_warning("cannot %s the access log: %s. Check its disk and log.access.", verb,
                strerror(error));
}

struct access_log *access_log_open(const char *path)
{
    struct access_log *log = malloc(sizeof *log);
    if (!log)
        return NULL;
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

static void add_field(struct line *line, struct str text)
{
    line_add(line, STR(" "));
    line_add_word(line, text.len > 0 ? text : STR("-"), WORD_LIMIT);
}

static void add_times(struct line *line, int64_t elapsed_ms)
{
    uint64_t now = (uint64_t)clock_wall();
    line_add_number(line, now / 1000, 0, ' ');
    line_add(line, STR("."));
    line_add_number(line, now % 1000, 3, '0');
    line_add(line, STR(" "));
    line_add_number(line, elapsed_ms > 0 ? (uint64_t)elapsed_ms : 0, 6, ' ');
}

/* inet_ntop alone would cost more than the rest of the line. */
static void add_client(struct line *line, const struct address *client)
{
    if (client->any.sa_family != AF_INET) {
        char text[ADDRESS_TEXT_MAX];
        add_field(line, str_of(address_format_ip(client, text)));
        return;
    }
    const uint8_t *bytes = (const uint8_t *)&client->v4.sin_addr;
    for (size_t i = 0; i < sizeof client->v4.sin_addr; i++) {
        line_add(line, i == 0 ? STR(" ") : STR("."));
        line_add_number(line, bytes[i], 0, ' ');
    }
}

static void add_result(struct line *line, const struct access_entry *entry)
{
    line_add(line, STR(" "));
    line_add(line, str_of(result_codes[entry->outcome]));
    line_add(line, entry->aborted ? STR("_ABORTED/") : STR("/"));
    line_add_number(line, (uint64_t)entry->status, 3, '0');
    line_add(line, STR(" "));
    line_add_number(line, entry->bytes_sent, 0, ' ');
}

/* As in Squid, the question mark stays to show that there was a query. */
static void add_url(struct line *line, const struct url *url)
{
    struct str query = url->path;
    struct str path = str_cut(&query, '?');
    line_add(line, url->https ? STR(" https://") : STR(" http://"));
    line_add_word(line, url->authority, WORD_LIMIT);
    line_add_word(line, path.len > 0 ? path : STR("/"), PATH_LIMIT);
    if (path.len < url->path.len)
        line_add(line, STR("?"));
}

static void add_request(struct line *line, const struct request *request)
{
    if (!request) {
        line_add(line, STR(" NONE error:invalid-request"));
        return;
    }
    add_field(line, request->method_name);
    if (request->form == TARGET_AUTHORITY || request->form == TARGET_ASTERISK)
        add_field(line, request->target);
    else
        add_url(line, &request->url);
}

static void add_hierarchy(struct line *line, const struct access_entry *entry)
{
    bool asked_upstream = entry->outcome == OUTCOME_MISS || entry->outcome == OUTCOME_TUNNEL ||
                          entry->outcome == OUTCOME_REVALIDATED;
    if (!asked_upstream || !entry->request || entry->request->url.host.len == 0) {
        line_add(line, STR(" HIER_NONE/-"));
    } else if (entry->parent) {
        line_add(line, STR(" DEFAULT_PARENT/"));
        line_add_word(line, str_of(entry->parent), WORD_LIMIT);
    } else {
        line_add(line, STR(" HIER_DIRECT/"));
        line_add_word(line, entry->request->url.host, WORD_LIMIT);
    }
}

void access_log_write(struct access_log *log, const struct access_entry *entry)
{
    struct str parameters = entry->content_type;
    struct line line;
    line.len = 0;
    add_times(&line, entry->elapsed_ms);
    add_client(&line, entry->client);
    add_result(&line, entry);
    add_request(&line, entry->request);
    add_field(&line, entry->user);
    add_hierarchy(&line, entry);
    add_field(&line, str_trim(str_cut(&parameters, ';')));
    log_writer_add(log->writer, line_end(&line));
}
