#include "proxy/config/domain_list.h"

#include "base/address.h"
#include "proxy/config/text.h"

#define SEPARATORS " \t,\""

/* What a hosts file says about its own machine, which is not meant to be listed. */
#define OWN_NAMES                                                                                  \
    "localhost localhost.localdomain localhost4 localhost4.localdomain4 localhost6 "               \
    "localhost6.localdomain6 local broadcasthost ip6-localhost ip6-loopback ip6-localnet "         \
    "ip6-mcastprefix ip6-allnodes ip6-allrouters ip6-allhosts 0.0.0.0"

static bool is_own_name(struct str name)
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

/* If the line is "ADDRESS NAME...", takes the address off it. */
static bool take_hosts_address(struct str *line)
{
    struct str names = *line;
    struct str first;
    struct str second;
    text_next_word(&names, SEPARATORS, &first);
    struct str rest = names;
    if (!text_next_word(&rest, SEPARATORS, &second) || !is_ip(first) ||
        (is_ip(second) && !is_own_name(second)))
        return false;
    *line = names;
    return true;
}

static const char *add_name(struct domains **domains, struct str word)
{
    bool is_adblock = str_starts_with(word, STR("||")) && str_ends_with(word, STR("^"));
    struct domain domain;
    const char *problem =
        domain_parse(&domain, is_adblock ? str_skip(str_take(word, word.len - 1), 2) : word);
    if (is_adblock)
        domain.scope |= DOMAIN_BELOW;
    return problem ? problem : domains_add(domains, &domain);
}

static void read_line(struct domains **domains, struct str line, struct report *report)
{
    if (str_starts_with(line, STR("!")) || str_starts_with(line, STR("[Adblock")))
        return;
    line = text_without_comment(line);
    bool is_hosts_line = take_hosts_address(&line);
    for (struct str word; text_next_word(&line, SEPARATORS, &word);) {
        const char *problem = is_hosts_line && is_own_name(word) ? NULL : add_name(domains, word);
        if (problem) {
            report_error(report, "\"%.*s\": %s", EXCERPT(word), problem);
            return;
        }
    }
}

bool domain_list_load(struct domains **domains, const char *path, struct report *report)
{
    struct report before = *report;
    struct buf text = {0};
    const char *problem = text_read(&text, path, DOMAIN_LIST_MEBIBYTES_MAX);
    if (problem)
        report_error(report, "cannot read %s: %s", path, problem);

    report->place = (struct place){path, 0};
    report->subject = NULL;
    struct str rest = buf_str(&text);
    for (struct str line; !problem && !report_is_full(report) && text_next_line(&rest, &line);) {
        report->place.line++;
        read_line(domains, line, report);
    }
    report->place = before.place;
    report->subject = before.subject;
    buf_free(&text);
    return report->count == before.count;
}
