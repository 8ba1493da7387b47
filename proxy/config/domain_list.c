#include "proxy/config/domain_list.h"

#include <sys/stat.h>
#include <unistd.h>

#include "proxy/config/list_line.h"
#include "proxy/config/text.h"

enum list_kind {
    LIST_OF_HOSTS,
    LIST_OF_DOMAINS, /* each name stands for its subdomains too */
    LIST_OF_URLS,
};

struct list_reader {
    struct host_files *files;
    enum list_kind kind;
    const char *failure; /* that ends the reading */
    size_t used, skipped;

    /* The first that was skipped. */
    unsigned number;
    struct str text;
    const char *problem;
};

/* Adblock's ||NAME^ can also stand among plain names. */
static const char *parse_name(const struct list_line *line, struct str word, struct domain *domain)
{
    bool is_filter = str_starts_with(word, STR("||")) && str_ends_with(word, STR("^"));
    const char *problem =
        domain_parse(domain, is_filter ? str_skip(str_take(word, word.len - 1), 2) : word);
    if (is_filter || line->covers_subdomains)
        domain->scope |= DOMAIN_BELOW;
    return problem;
}

static const char *check_names(const struct list_line *line)
{
    const char *problem = NULL;
    struct domain domain;
    for (struct str rest = line->names, word;
         !problem && text_next_word(&rest, line->separators, &word);)
        problem = parse_name(line, word, &domain);
    return problem;
}

static void add_names(struct list_reader *reader, const struct list_line *line)
{
    struct host_files *files = reader->files;
    struct domain domain;
    for (struct str rest = line->names, word;
         !reader->failure && text_next_word(&rest, line->separators, &word);) {
        if ((line->has_address && list_name_is_own(word)) || parse_name(line, word, &domain))
            continue;
        reader->failure =
            domains_add(line->is_exception ? &files->exceptions : &files->hosts, &domain);
        reader->used++;
    }
}

/* One bad word makes a line prose, or a filter of some other kind. In a hosts file, it can't be. */
static void read_line(struct list_reader *reader, struct str text, unsigned number)
{
    struct list_line line = list_line_parse(text);
    line.covers_subdomains |= reader->kind == LIST_OF_DOMAINS;
    if (reader->kind == LIST_OF_URLS && line.names.len > 0)
        line.problem = "it is for some URLs, and not for a whole host";
    const char *problem = line.problem ? line.problem : check_names(&line);
    if (!problem || line.has_address)
        add_names(reader, &line);
    if (problem && reader->skipped++ == 0) {
        reader->number = number;
        reader->text = text;
        reader->problem = problem;
    }
}

static void report_outcome(const struct list_reader *reader, struct report *report)
{
    report->place.line = reader->failure ? 0 : reader->number;
    if (reader->failure)
        report_error(report, "%s", reader->failure);
    else if (reader->skipped > 0 && reader->used == 0 && reader->kind != LIST_OF_URLS)
        report_error(report, "\"%.*s\": %s; no line of the file can be used", EXCERPT(reader->text),
                     reader->problem);
    else if (reader->skipped > 0)
        report_warning(report, "skipped %zu of the file's lines, starting with \"%.*s\": %s",
                       reader->skipped, EXCERPT(reader->text), reader->problem);
}

static void read_lines(struct list_reader *reader, struct str rest)
{
    struct str line;
    for (unsigned number = 1; !reader->failure && text_next_line(&rest, &line); number++) {
        /* Some of its words would pass for names. */
        if (reader->used + reader->skipped == 0 && str_starts_with(line, STR("<")))
            reader->failure = "it is a web page, and not a list; download it again";
        else
            read_line(reader, line, number);
    }
}

static void read_file(struct host_files *files, const char *path, enum list_kind kind,
                      struct report *report)
{
    struct buf text = {0};
    const char *problem = text_read(&text, path, DOMAIN_LIST_MEBIBYTES_MAX);
    if (problem) {
        report_error(report, "cannot read %s: %s", path, problem);
    } else {
        struct list_reader reader = {.files = files, .kind = kind};
        struct report before = *report;
        read_lines(&reader, buf_str(&text));
        report->place.file = path;
        report->subject = NULL;
        report_outcome(&reader, report);
        if (text.len == 0 && kind != LIST_OF_URLS)
            report_warning(report,
                           "the file is empty, so it lists nothing. Has its download failed?");
        report->place = before.place;
        report->subject = before.subject;
    }
    buf_free(&text);
}

static void read_folder(struct host_files *files, const char *folder, struct report *report)
{
    static const struct {
        const char *name;
        enum list_kind kind;
    } parts[] = {
        {"domains", LIST_OF_DOMAINS}, {"urls", LIST_OF_URLS}, {"expressions", LIST_OF_URLS}};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        struct buf path = {0};
        buf_printf(&path, "%s/%s", folder, parts[i].name);
        if (!buf_terminated(&path))
            report_error(report, "out of memory");
        else if (parts[i].kind == LIST_OF_DOMAINS || access(path.ptr, F_OK) == 0)
            read_file(files, path.ptr, parts[i].kind, report);
        buf_free(&path);
    }
}

bool domain_list_load(struct host_files *files, const char *path, struct report *report)
{
    unsigned errors = report->count;
    struct stat status;
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        read_folder(files, path, report);
    else
        read_file(files, path, LIST_OF_HOSTS, report);
    return report->count == errors;
}
