#include "proxy/config/config.h"

#include <stdlib.h>

#include "proxy/config/credentials.h"
#include "proxy/config/loader.h"
#include "proxy/config/text.h"

/* Reads "section.key=value", "rule.NAME.key=value" or "include=path". */
static void apply_override(struct loader *loader, struct str text)
{
    struct str value = text;
    struct str key = str_trim(str_cut(&value, '='));
    if (!str_contains(text, '=') || text_has_control(text)) {
        report_error(&loader->report, "expected SECTION.KEY=VALUE, on one line");
        return;
    }
    const char *dot = memrchr(key.ptr, '.', key.len);
    struct scope scope = {0};
    if (dot) {
        size_t length = (size_t)(dot - key.ptr);
        scope = loader_open_section(loader, str_take(key, length));
        key = str_skip(key, length + 1);
    }
    loader_assign(loader, &scope, key, str_trim(value));
}

static void load(struct loader *loader, const char *path, const char *const *overrides,
                 size_t override_count)
{
    struct report *report = &loader->report;
    struct place whole = {path ? path : "defaults", 0};
    report->place = whole;
    loader_set_defaults(loader, loader->config, false);

    loader->layer = LAYER_FILE;
    if (path)
        loader_read_file(loader, path);

    loader->layer = LAYER_OVERRIDE;
    report->place = (struct place){"--set", 0};
    for (size_t i = 0; i < override_count; i++)
        apply_override(loader, str_of(overrides[i]));

    /* After an error, members are half set, and these would only complain of its effects. */
    if (report->count == 0)
        loader_check(loader);
    if (report->count == 0)
        loader_read_credentials(loader);
    const char *problem = report->count == 0 ? rules_index(loader->config->rules) : NULL;
    if (report->count == 0 && !problem)
        problem = rules_index(loader->config->limits);
    loader->config->has_limits = loader->config->limits->count > 0;
    report->place = whole;
    if (problem)
        report_error(report, "%s", problem);
    if (report->count == 0)
        loader_check_index(loader);
}

static void loader_free(struct loader *loader)
{
    if (!loader)
        return;
    for (size_t i = 0; i < loader->file_count; i++)
        free(loader->files[i].path);
    for (size_t i = 0; i < RULES_MAX; i++) {
        free(loader->rule_sources[i]);
        free(loader->limit_sources[i]);
    }
    free(loader);
}

struct config *config_load(const char *path, const char *const *overrides, size_t override_count,
                           struct buf *errors)
{
    struct loader *loader = calloc(1, sizeof *loader);
    struct config *config = calloc(1, sizeof *config);
    if (config) {
        config->rules = calloc(1, sizeof *config->rules);
        config->limits = calloc(1, sizeof *config->limits);
    }
    bool ok = loader && config && config->rules && config->limits;
    if (ok) {
        loader->config = config;
        loader->report.lines = errors;
        loader->report.warnings = &config->warnings;
        load(loader, path ? path : config_installed_path(), overrides, override_count);
        ok = loader->report.count == 0;
    } else {
        buf_add(errors, STR("out of memory while reading the configuration\n"));
    }
    loader_free(loader);
    if (ok)
        return config;
    config_free(config);
    return NULL;
}

static void clear_members(void *owner, bool of_rule)
{
    for (size_t i = 0; i < setting_count; i++) {
        if (setting_is_for_rules(&settings[i]) == of_rule)
            setting_clear(&settings[i], owner);
    }
}

static void free_rules(struct rules *rules)
{
    if (!rules)
        return;
    for (size_t i = 0; i < rules->count; i++) {
        clear_members(rules->items[i], true);
        free(rules->items[i]);
    }
    for (size_t i = 0; i < REGISTRY_COUNT; i++)
        domains_free(rules->registry_hosts[i]);
    domains_free(rules->named_hosts);
    free(rules);
}

void config_free(struct config *config)
{
    if (!config)
        return;
    clear_members(config, false);
    credentials_free(config);
    free_rules(config->rules);
    free_rules(config->limits);
    buf_free(&config->warnings);
    free(config);
}
