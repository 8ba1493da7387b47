#include "proxy/client/mirror/index.h"

#include "proxy/config/text.h"

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})

static const struct {
    enum registry registry;
    const char *type_ending;
    struct index_format format;
} formats[] = {
    {REGISTRY_PYPI, "html", {SYNTAX_HTML, NAMES("href")}},
    {REGISTRY_PYPI, "json", {SYNTAX_JSON, NAMES("url")}},
    {REGISTRY_NPM, "json", {SYNTAX_JSON, NAMES("tarball")}},
    {REGISTRY_CARGO, "", {SYNTAX_JSON, NAMES("dl", "api")}},
};

static struct str extension_of(struct str path)
{
    const char *dot = memrchr(path.ptr, '.', path.len);
    return dot ? str_skip(path, (size_t)(dot + 1 - path.ptr)) : STR("");
}

bool index_is_possible(enum registry registry, struct str path)
{
    path = str_cut(&path, '?');
    if (registry == REGISTRY_PYPI)
        return !text_is_among(extension_of(path), "whl metadata gz tgz bz2 xz zip egg");
    if (registry == REGISTRY_NPM)
        return !str_ends_with(path, STR(".tgz"));
    return registry == REGISTRY_CARGO && str_ends_with(path, STR("/config.json"));
}

const struct index_format *index_format_of(enum registry registry, struct str content_type)
{
    struct str type = str_trim(str_cut(&content_type, ';'));
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        struct str ending = str_of(formats[i].type_ending);
        if (formats[i].registry == registry && type.len >= ending.len &&
            str_equal_nocase(str_skip(type, type.len - ending.len), ending))
            return &formats[i].format;
    }
    return NULL;
}
