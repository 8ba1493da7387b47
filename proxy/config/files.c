/* Reading a config file, and those that it includes. */
#include <errno.h>
#include <glob.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proxy/config/line.h"
#include "proxy/config/loader.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"

#define GLOB_CHARACTERS "*?["

/* Quotes no more than the first word, since the rest of the line may hold a password. */
static void report_malformed(struct report *report, struct str text)
{
    struct str word;
    struct str rest = text;
    text_next_word(&rest, " \t=:", &word);
    if (text_has_control(text))
        report_error(report, "the line has a control character");
    else if (text.ptr[0] == '[')
        report_error(report, "expected [SECTION] on a line of its own");
    else
        report_error(report,
                     "expected KEY = VALUE, but found \"%.*s\" without an =", EXCERPT(word));
}

static void read_lines(struct loader *loader, const char *path, struct str rest)
{
    struct place outside = loader->report.place;
    struct scope scope = {0};
    struct str text;
    loader->report.place = (struct place){path, 0};
    while (!report_is_full(&loader->report) && text_next_line(&rest, &text)) {
        loader->report.place.line++;
        struct config_line line = line_parse(text);
        if (line.kind == LINE_SECTION) {
            scope = loader_open_section(loader, line.name);
        } else if (!text_is_utf8(line.value)) {
            report_error(&loader->report,
                         "the value is in a legacy code page; save the file as UTF-8");
        } else if (line.kind == LINE_SETTING) {
            loader_assign(loader, &scope, line.name, line.value);
        } else if (line.kind != LINE_BLANK) {
            report_malformed(&loader->report, text);
            if (text.ptr[0] == '[')
                scope = (struct scope){.section = ""};
        }
    }
    loader->report.place = outside;
}

/* Sets `*file` to NULL for one that has been read already. Returns NULL, or what is wrong. */
static const char *register_file(struct loader *loader, const char *path, struct loaded_file **file)
{
    struct stat status;
    *file = NULL;
    if (stat(path, &status) != 0)
        return strerror(errno);
    for (size_t i = 0; i < loader->file_count; i++) {
        const struct loaded_file *known = &loader->files[i];
        if (known->device == status.st_dev && known->inode == status.st_ino)
            return known->is_open ? "it would include itself" : NULL;
    }
    if (loader->depth > LOADER_DEPTH_MAX)
        return "includes are nested more than 8 deep";
    if (loader->file_count == LOADER_FILES_MAX)
        return "there can be at most 256 config files";
    char *copy = strdup(path);
    if (!copy)
        return "out of memory";
    *file = &loader->files[loader->file_count++];
    **file = (struct loaded_file){copy, status.st_dev, status.st_ino, false};
    return NULL;
}

void loader_read_file(struct loader *loader, const char *path)
{
    struct loaded_file *file;
    struct buf text = {0};
    const char *problem = register_file(loader, path, &file);
    if (file)
        problem = text_read(&text, path, LOADER_FILE_MEBIBYTES_MAX);
    if (problem && loader->report.place.file == path) {
        report_error(&loader->report, "cannot read the file: %s", problem);
    } else if (problem) {
        report_error(&loader->report, "cannot include %s: %s", path, problem);
    } else if (file) {
        file->is_open = true;
        loader->depth++;
        read_lines(loader, file->path, buf_str(&text));
        loader->depth--;
        file->is_open = false;
    }
    buf_free(&text);
}

/* A pattern may match nothing, but its folder must exist: a typo would drop rules unnoticed. */
static void read_matches(struct loader *loader, const char *pattern)
{
    glob_t matches = {0};
    int result = glob(pattern, GLOB_ERR, NULL, &matches);
    if (result != 0 && result != GLOB_NOMATCH)
        report_error(&loader->report, "cannot include %s: its folder is missing or unreadable",
                     pattern);
    for (size_t i = 0; result == 0 && i < matches.gl_pathc; i++)
        loader_read_file(loader, matches.gl_pathv[i]);
    globfree(&matches);
}

/* The first `folder_length` bytes are the including file's folder, which is never a pattern. */
static void include_path(struct loader *loader, const char *path, size_t folder_length)
{
    if (!strpbrk(path + folder_length, GLOB_CHARACTERS) || access(path, F_OK) == 0) {
        loader_read_file(loader, path);
        return;
    }
    struct buf pattern = {0};
    for (size_t i = 0; path[i]; i++) {
        if (i < folder_length && strchr(GLOB_CHARACTERS "\\", path[i]))
            buf_add_char(&pattern, '\\');
        buf_add_char(&pattern, path[i]);
    }
    if (buf_terminated(&pattern))
        read_matches(loader, pattern.ptr);
    else
        report_error(&loader->report, "out of memory");
    buf_free(&pattern);
}

static bool read_include(const struct value *value)
{
    struct buf path = {0};
    bool ok = value_locate(value, &path);
    if (ok)
        include_path(value->member, path.ptr, path.len - value->text.len);
    buf_free(&path);
    return ok;
}

void loader_include(struct loader *loader, struct str pattern)
{
    /* It is quoted and checked like any path, but its "member" is the loader. */
    static const struct type type = {.read = read_include};
    static const struct setting include = {.name = "include", .type = &type};
    setting_read(&include, loader, pattern, &loader->report);
}
