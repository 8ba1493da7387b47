/* Reads an operator's copy of the cache-domains repository: cache_domains.json and its lists. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "proxy/config/domain_list.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "proxy/http/json.h"
#include "proxy/http/syntax.h"
#include "proxy/rules/games.h"

enum {
    CATALOGUE_MEBIBYTES_MAX = 4
};

/* The name goes into cache keys and metrics, so it is kept simple. */
static bool read_name(char name[LABEL_NAME_MAX + 1], const char *text)
{
    if (!str_copy(name, LABEL_NAME_MAX + 1, str_of(text)))
        return false;
    for (char *c = name; *c; c++)
        *c = ascii_lower(*c);
    return name[0] && name[0] != '.' &&
           strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") == strlen(name);
}

static bool read_list(struct game_service *service, const char *catalogue, const char *file,
                      struct report *report)
{
    struct buf path = {0};
    buf_add(&path, (struct str){catalogue, (size_t)(strrchr(catalogue, '/') + 1 - catalogue)});
    buf_add(&path, str_of(file));
    struct host_files files = {.hosts = service->hosts};
    bool ok = buf_terminated(&path) ? domain_list_load(&files, path.ptr, report)
                                    : report_error(report, "out of memory");
    service->hosts = files.hosts;
    domains_free(files.exceptions); /* the format has none */
    buf_free(&path);
    return ok;
}

static bool read_service(struct games *games, const json_t *entry, struct report *report)
{
    struct game_service *service = &games->items[games->count++];
    const json_t *files = json_at(entry, "domain_files");
    if (!read_name(service->name, json_text_at(entry, "name")))
        return report_error(
            report, "service %zu needs a \"name\" of up to %d letters, digits, dots, - and _",
            games->count, LABEL_NAME_MAX);
    bool is_list = json_is_array(files), ok = true;
    for (size_t i = 0; i < json_array_size(files) && is_list; i++) {
        const char *file = json_string_value(json_array_get(files, i));
        is_list = file && !text_has_control(str_of(file));
        ok &= is_list && read_list(service, games->path, file, report);
    }
    return is_list ? ok
                   : report_error(report, "%s needs \"domain_files\", a list of file names",
                                  service->name);
}

static bool read_services(struct games *games, const json_t *services, struct report *report)
{
    size_t count = json_array_size(services);
    if (count == 0 || count > GAME_SERVICES_MAX)
        return report_error(report, "expected \"cache_domains\", a list of 1 to %d services",
                            GAME_SERVICES_MAX);
    games->items = calloc(count, sizeof *games->items);
    if (!games->items)
        return report_error(report, "out of memory");
    bool ok = true;
    for (size_t i = 0; i < count && !report_is_full(report); i++)
        ok &= read_service(games, json_array_get(services, i), report);
    return ok;
}

static bool read_catalogue(struct games *games, struct str text, struct report *report)
{
    struct report before = *report;
    json_error_t error;
    syntax_skip_prefix(&text, STR("\xEF\xBB\xBF")); /* a byte order mark */
    json_t *root = json_loadb(text.ptr, text.len, JSON_REJECT_DUPLICATES, &error);
    report->place = (struct place){games->path, !root && error.line > 0 ? (unsigned)error.line : 0};
    report->subject = NULL;
    bool ok = root ? read_services(games, json_at(root, "cache_domains"), report)
                   : report_error(report, "this is not JSON: %s", error.text);
    report->place = before.place;
    report->subject = before.subject;
    json_decref(root);
    return ok;
}

static bool locate(const struct value *value, struct games *games)
{
    struct buf path = {0};
    struct stat status;
    bool ok = value_locate(value, &path);
    if (ok && stat(path.ptr, &status) == 0 && S_ISDIR(status.st_mode))
        buf_add(&path, STR("/cache_domains.json"));
    /* The effective settings must name the same file wherever they are saved. */
    if (ok && !(buf_terminated(&path) && (games->path = realpath(path.ptr, NULL))))
        ok = report_error(value->report, "cannot read %.*s: %s", STR_ARGS(buf_str(&path)),
                          strerror(errno));
    buf_free(&path);
    return ok;
}

static bool read_games(const struct value *value)
{
    struct games *games = value->member;
    if (!locate(value, games))
        return false;
    struct buf text = {0};
    const char *problem = text_read(&text, games->path, CATALOGUE_MEBIBYTES_MAX);
    bool ok = problem ? report_error(value->report, "cannot read %s: %s", games->path, problem)
                      : read_catalogue(games, buf_str(&text), value->report);
    buf_free(&text);
    return ok;
}

static void write_games(struct buf *out, const void *member)
{
    text_write_value(out, str_of(((const struct games *)member)->path));
}

static void release_games(void *member)
{
    games_free(member);
}

const struct type type_cache_domains = {
    .name = "path", .read = read_games, .write = write_games, .release = release_games};
