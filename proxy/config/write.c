/* The effective settings and the reference, both from the table. */
#include "proxy/config/config.h"
#include "proxy/config/types.h"
#include "proxy/rules/rule.h"

static bool starts_section(size_t i)
{
    return i == 0 || strcmp(settings[i].section, settings[i - 1].section) != 0;
}

static void write_key(struct buf *out, const struct setting *setting, const void *owner)
{
    struct buf items = {0};
    setting_write(setting, owner, &items);
    for (struct str rest = buf_str(&items); rest.len > 0;) {
        struct str item = str_cut(&rest, '\n');
        buf_printf(out, "%s = %.*s\n", setting->name, STR_ARGS(item));
    }
    out->failed |= items.failed;
    buf_free(&items);
}

static void write_rule(struct buf *out, const char *section, const struct rule *rule)
{
    buf_printf(out, "\n[%s %s]\n", section, rule->name);
    for (size_t i = 0; i < setting_count; i++) {
        if (strcmp(settings[i].section, section) == 0 && !setting_is_zeroed(&settings[i], rule))
            write_key(out, &settings[i], rule);
    }
}

void config_write(struct buf *out, const struct config *config)
{
    for (size_t i = 0; i < setting_count; i++) {
        if (!setting_is_in_force(&settings[i], config))
            continue;
        if (starts_section(i))
            buf_printf(out, "%s[%s]\n", i > 0 ? "\n" : "", settings[i].section);
        write_key(out, &settings[i], config);
    }
    for (size_t i = 0; i < config->rules->count; i++)
        write_rule(out, RULE_SECTION, config->rules->items[i]);
    for (size_t i = 0; i < config->limits->count; i++)
        write_rule(out, LIMIT_SECTION, config->limits->items[i]);
}

void setting_describe_values(const struct setting *setting, struct buf *out)
{
    if (setting->type->choices)
        write_choices(out, setting->type->choices, "`");
    else
        buf_add(out, str_of(setting->type->name));
    if (setting->type->write_bound) {
        buf_add(out, STR(", "));
        setting->type->write_bound(out, setting->min);
        buf_add(out, STR(" to "));
        setting->type->write_bound(out, setting->max);
    }
    if (setting->flags & MAY_BE_OFF)
        buf_add(out, STR(", or `off`"));
    if (setting->flags & REPEATS)
        buf_add(out, STR("; may repeat"));
}

static void write_row(struct buf *out, const struct setting *setting)
{
    buf_printf(out, "| `%s` | ", setting->name);
    setting_describe_values(setting, out);
    if (setting->fallback || setting->flags & MAY_BE_OFF)
        buf_printf(out, " | `%s` | ", setting->fallback ? setting->fallback : "off");
    else
        buf_add(out, STR(" | | "));
    buf_printf(out, "%s | %s |\n", setting_is_live(setting) ? "reload" : "restart", setting->help);
}

void config_write_reference(struct buf *out)
{
    for (size_t i = 0; i < setting_count; i++) {
        if (starts_section(i))
            buf_printf(out,
                       "%s### [%s%s]\n\n| key | value | default | applied by | meaning "
                       "|\n|---|---|---|---|---|\n",
                       i > 0 ? "\n" : "", settings[i].section,
                       setting_is_for_rules(&settings[i]) ? " NAME" : "");
        write_row(out, &settings[i]);
    }
}
