/* Finding the section and the key that a line means, or the nearest that it could have meant. */
#include <stdio.h>
#include <stdlib.h>

#include "proxy/config/loader.h"
#include "proxy/config/text.h"

void loader_set_defaults(struct loader *loader, void *owner, bool of_rule)
{
    for (size_t i = 0; i < setting_count; i++) {
        if (settings[i].fallback && setting_is_for_rules(&settings[i]) == of_rule)
            setting_read(&settings[i], owner, str_of(settings[i].fallback), &loader->report);
    }
}

/* The name goes into cache keys, logs and header fields, so it is kept simple. */
static bool read_rule_name(char name[RULE_NAME_MAX + 1], struct str text)
{
    if (text.len == 0 || !str_copy(name, RULE_NAME_MAX + 1, text))
        return false;
    for (size_t i = 0; i < text.len; i++)
        name[i] = ascii_lower(name[i]);
    return strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.") == text.len && name[0] != '.';
}

/* The [rule] sections so far, or the [limit] sections. */
struct named_sections {
    const char *section;
    struct rules *rules;
    struct setting_sources **sources;
};

static bool add_rule(struct loader *loader, const struct named_sections *named, const char *name)
{
    struct rules *rules = named->rules;
    if (rules->count == RULES_MAX)
        return report_error(&loader->report, "there can be at most %d %ss", RULES_MAX,
                            named->section);
    struct rule *rule = calloc(1, sizeof *rule);
    struct setting_sources *sources = calloc(1, sizeof *sources);
    if (!rule || !sources) {
        free(rule);
        free(sources);
        return report_error(&loader->report, "out of memory");
    }
    str_copy(rule->name, sizeof rule->name, str_of(name));
    sources->opened = loader->report.place;
    loader_set_defaults(loader, rule, true);
    named->sources[rules->count] = sources;
    rules->items[rules->count++] = rule;
    return true;
}

static struct scope open_rule(struct loader *loader, const struct named_sections *named,
                              struct str text)
{
    struct scope refused = {.section = named->section};
    struct str word;
    struct str extra;
    char name[RULE_NAME_MAX + 1];
    if (!text_next_word(&text, " \t\"'", &word) || text_next_word(&text, " \t\"'", &extra) ||
        !read_rule_name(name, word)) {
        report_error(&loader->report,
                     "expected [%s NAME], with a name of up to %d letters, "
                     "digits, dots, - and _",
                     named->section, RULE_NAME_MAX);
        return refused;
    }
    struct rules *rules = named->rules;
    size_t i = 0;
    while (i < rules->count && strcmp(rules->items[i]->name, name) != 0)
        i++;
    if (i == rules->count && !add_rule(loader, named, name))
        return refused;
    return (struct scope){named->section, rules->items[i], named->sources[i]};
}

static void report_unknown_section(struct report *report, struct str header, struct str word)
{
    struct nearest nearest = {.word = word};
    for (size_t i = 0; i < setting_count; i++)
        nearest_consider(&nearest, settings[i].section);
    bool is_rule = nearest.best && section_is_named(nearest.best);
    report_error(report, "unknown section [%.*s]; the nearest is [%s%s]", EXCERPT(header),
                 nearest.best, is_rule ? " NAME" : "");
}

struct scope loader_open_section(struct loader *loader, struct str header)
{
    struct str rest = header;
    struct str word;
    text_next_word(&rest, " \t.:", &word);
    const char *section = settings_find_section(word);
    const struct named_sections named[] = {
        {RULE_SECTION, loader->config->rules, loader->rule_sources},
        {LIMIT_SECTION, loader->config->limits, loader->limit_sources},
    };
    for (size_t i = 0; section && i < COUNT_OF(named); i++) {
        if (strcmp(section, named[i].section) == 0)
            return open_rule(loader, &named[i], str_skip(rest, 1));
    }
    if (!section || rest.len > 0) {
        report_unknown_section(&loader->report, header, word);
        return (struct scope){.section = ""};
    }
    if (strcmp(section, "cluster") == 0 && !loader->config->cluster.is_on) {
        loader->config->cluster.is_on = true;
        loader->cluster = loader->report.place;
    }
    return (struct scope){section, loader->config, &loader->sources};
}

/* A key of another section is offered only if it is clearly nearer than those of this one. */
static const struct setting *nearest_setting(const char *section, struct str name)
{
    const struct setting *best = settings;
    size_t least = SIZE_MAX;
    for (size_t i = 0; i < setting_count; i++) {
        struct nearest nearest = {.word = name};
        nearest_consider(&nearest, settings[i].name);
        bool is_here = section && strcmp(section, settings[i].section) == 0;
        size_t cost = is_here ? nearest.distance * 2 : nearest.distance * 3 + 1;
        if (cost < least) {
            least = cost;
            best = &settings[i];
        }
    }
    return best;
}

static void report_unknown_key(struct report *report, const char *section, struct str name)
{
    const struct setting *best = nearest_setting(section, name);
    const char *suffix = setting_is_for_rules(best) ? " NAME" : "";
    struct nearest include = {.word = name};
    nearest_consider(&include, "include");
    if (include.distance <= 2)
        report_error(report, "unknown key \"%.*s\"; the nearest is \"include\"", EXCERPT(name));
    else if (!section)
        report_error(report, "\"%.*s\" is outside any section; the nearest key is \"%s\" in [%s%s]",
                     EXCERPT(name), best->name, best->section, suffix);
    else if (strcmp(section, best->section) == 0)
        report_error(report, "unknown key \"%.*s\" in [%s]; the nearest is \"%s\"", EXCERPT(name),
                     section, best->name);
    else
        report_error(report, "unknown key \"%.*s\" in [%s]; the nearest is \"%s\" in [%s%s]",
                     EXCERPT(name), section, best->name, best->section, suffix);
}

static void assign(struct loader *loader, const struct scope *scope, const struct setting *setting,
                   struct str value)
{
    struct setting_source *source = &scope->sources->of[setting - settings];
    bool repeats = setting->flags & REPEATS;
    bool is_drop_in = loader->depth > source->depth && !setting_is_for_rules(setting);
    if (!repeats && source->layer == LAYER_FILE && loader->layer == LAYER_FILE && !is_drop_in) {
        report_error(&loader->report, "set already at %s:%u, and it can have only one value",
                     source->place.file, source->place.line);
        return;
    }
    if (!repeats || source->layer != loader->layer)
        setting_clear(setting, scope->owner);
    source->layer = loader->layer;
    source->depth = loader->depth;
    source->place = loader->report.place;
    setting_read(setting, scope->owner, value, &loader->report);
}

void loader_assign(struct loader *loader, const struct scope *scope, struct str name,
                   struct str value)
{
    if (str_equal_nocase(name, STR("include"))) {
        loader_include(loader, value);
        return;
    }
    if (scope->section && !scope->owner)
        return;
    const struct setting *setting = scope->section ? settings_find(scope->section, name) : NULL;
    if (!setting) {
        report_unknown_key(&loader->report, scope->section, name);
        return;
    }
    char subject[64];
    snprintf(subject, sizeof subject, "%s.%s", setting->section, setting->name);
    loader->report.subject = subject;
    assign(loader, scope, setting, value);
    loader->report.subject = NULL;
}
