#include "proxy/config/list_line.h"

#include "base/address.h"
#include "proxy/config/text.h"

#define BLANKS " \t"
#define SEPARATORS " \t,\""

#define OWN_NAMES                                                                                  \
    "localhost localhost.localdomain localhost4 localhost4.localdomain4 localhost6 "               \
    "localhost6.localdomain6 local broadcasthost ip6-localhost ip6-loopback ip6-localnet "         \
    "ip6-mcastprefix ip6-allnodes ip6-allrouters ip6-allhosts 0.0.0.0"

/* The options with which a filter still holds for every request to its host. */
#define WHOLE_HOST_OPTIONS "important all document doc"

/* The kinds of unbound's zones that answer as if they were not there. */
#define TRANSPARENT_ZONES "transparent typetransparent always_transparent inform nodefault"

static bool take_prefix(struct str *text, const char *prefix)
{
    bool is_there = str_starts_with(*text, str_of(prefix));
    if (is_there)
        *text = str_skip(*text, strlen(prefix));
    return is_there;
}

static struct list_line unusable(const char *problem)
{
    return (struct list_line){.problem = problem};
}

/* Adblock and AdGuard */

/* As in example.com##.banner, where what looks like a comment says what to hide on that site. */
static bool is_cosmetic(struct str line)
{
    static const char *const marks[] = {"##", "#@", "#?", "#$", "#%"};
    const char *mark = memchr(line.ptr, '#', line.len);
    if (!mark || mark == line.ptr || strchr(BLANKS, mark[-1]))
        return false;
    struct str rest = str_skip(line, (size_t)(mark - line.ptr));
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (take_prefix(&rest, marks[i]))
            return true;
    return false;
}

static bool is_one_filter(struct str line)
{
    struct str pattern = str_cut(&line, '$'), rest = pattern, word;
    text_next_word(&rest, SEPARATORS, &word);
    return rest.len == 0 && (take_prefix(&pattern, "|") || take_prefix(&pattern, "@@") ||
                             take_prefix(&pattern, "://"));
}

static struct list_line parse_filter(struct str options)
{
    struct str pattern = str_cut(&options, '$');
    struct list_line line = {.separators = "", .is_exception = take_prefix(&pattern, "@@")};
    for (struct str option; text_next_word(&options, ",", &option);)
        if (!text_is_among(option, WHOLE_HOST_OPTIONS))
            return unusable("its option depends on what only a browser knows");

    line.covers_subdomains = take_prefix(&pattern, "||");
    bool is_anchored =
        line.covers_subdomains || take_prefix(&pattern, "|") || take_prefix(&pattern, "://");
    line.names = str_cut(&pattern, '^');
    take_prefix(&pattern, "|");
    if (!is_anchored || line.names.len == 0 || pattern.len > 0 || str_contains(line.names, '/'))
        return unusable("it is for some URLs, and not for a whole host");
    return line;
}

/* Name servers */

/* /NAME/.../ANSWER. To server=, an answer of # means "as for any other name". */
static struct list_line parse_dnsmasq(struct str value, bool is_server)
{
    const char *last = memrchr(value.ptr, '/', value.len);
    if (!last || last == value.ptr || value.ptr[0] != '/')
        return unusable("it names no host between slashes");
    struct str names = str_take(value, (size_t)(last - value.ptr));
    return (struct list_line){
        .names = names,
        .separators = "/",
        .covers_subdomains = true,
        .is_exception = is_server && str_equal(str_skip(value, names.len), STR("/#")),
    };
}

/* "NAME" KIND for a zone, or "NAME RECORD" for data. */
static struct list_line parse_unbound(struct str value, bool is_zone)
{
    struct list_line line = {.separators = "", .covers_subdomains = is_zone};
    struct str kind;
    if (!text_next_word(&value, BLANKS "\"'", &line.names) ||
        !text_next_word(&value, BLANKS "\"'", &kind))
        return unusable("it needs a name, and what to answer for it");
    line.is_exception = is_zone && text_is_among(kind, TRANSPARENT_ZONES);
    return line;
}

/* Plain lists and hosts files */

bool list_name_is_own(struct str name)
{
    /* Nearly every name has a dot and another first letter, and is spared the search. */
    bool is_candidate = !str_contains(name, '.') || strchr("lL0", name.ptr[0]);
    return is_candidate && text_is_among(name, OWN_NAMES);
}

static bool is_ip(struct str word)
{
    struct address address;
    return address_parse(&address, str_cut(&word, '%'), 0);
}

/* NAME..., or ADDRESS NAME... */
static struct list_line parse_names(struct str text)
{
    struct list_line line = {.names = str_cut(&text, '#'), .separators = SEPARATORS};
    struct str after_first = line.names, first, second;
    text_next_word(&after_first, SEPARATORS, &first);
    struct str rest = after_first;
    line.has_address = text_next_word(&rest, SEPARATORS, &second) && is_ip(first) &&
                       (!is_ip(second) || list_name_is_own(second));
    if (line.has_address)
        line.names = after_first;
    return line;
}

struct list_line list_line_parse(struct str line)
{
    line = text_without_comment(line);
    if (line.len == 0 || line.ptr[0] == '!' || str_starts_with(line, STR("[Adblock")) ||
        str_equal(line, STR("server:")))
        return (struct list_line){.separators = ""};
    if (is_cosmetic(line))
        return unusable("it changes a part of a page");
    if (is_one_filter(line))
        return parse_filter(str_cut(&line, '#'));
    if (take_prefix(&line, "address="))
        return parse_dnsmasq(line, false);
    if (take_prefix(&line, "server=") || take_prefix(&line, "local="))
        return parse_dnsmasq(line, true);
    if (take_prefix(&line, "local-zone:"))
        return parse_unbound(line, true);
    if (take_prefix(&line, "local-data:"))
        return parse_unbound(line, false);
    return parse_names(line);
}
