/* The settings that are being written. Each value is tried on the real reader before it is kept. */
#include <stdarg.h>
#include <stdio.h>

#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "proxy/rules/rule.h"
#include "proxy/tools/import_squid/import.h"

enum {
    NOTE_MAX = 512,
    RULES_LEFT_FREE = 64, /* for the shipped rule sets */
};

void note(struct squid_directive *directive, const char *format, ...)
{
    char text[NOTE_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (directive->note.len > 0)
        buf_add(&directive->note, STR("; "));
    buf_add(&directive->note, str_of(text));
}

void draft_warn(struct import *import, const char *format, ...)
{
    char text[NOTE_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    buf_add(&import->warnings, STR("WARNING: "));
    buf_add_printable(&import->warnings, str_of(text), false);
    buf_add_char(&import->warnings, '\n');
}

void note_fatal(struct import *import, struct squid_directive *directive, const char *reason)
{
    note(directive, "%s, so no client is allowed", reason);
    import->must_close = true;
}

static const struct setting *setting_named(const char *key)
{
    struct str name = str_of(key), section = str_cut(&name, '.');
    return settings_find(settings_find_section(section), name);
}

bool draft_has(const struct import *import, const char *key)
{
    return import->values[setting_named(key) - settings].len > 0;
}

bool draft_set(struct import *import, struct squid_directive *directive, const char *key,
               struct str value)
{
    const struct setting *setting = setting_named(key);
    struct buf written = {0}, errors = {0}, *kept = &import->values[setting - settings];
    struct report report = {.lines = &errors, .place = {key, 0}};
    (setting->type->form == ONE_VALUE ? text_write_value : buf_add)(&written, value);
    if (!(setting->flags & REPEATS))
        setting_clear(setting, import->scratch);
    bool is_valid = !text_has_control(value) &&
                    setting_read(setting, import->scratch, buf_str(&written), &report);
    if (is_valid) {
        if (!(setting->flags & REPEATS))
            buf_clear(kept);
        buf_printf(kept, "%.*s\n", STR_ARGS(buf_str(&written)));
    } else if (directive) {
        struct str rest = buf_str(&errors), reason = str_cut(&rest, '\n');
        note(directive, "not translated: %.*s",
             STR_ARGS(reason.len > 0 ? reason : STR("it has a control character")));
    }
    /* A value that no directive gave is made here, and so can fail for no other reason. */
    import->is_out_of_memory |= written.failed || kept->failed || (!is_valid && !directive);
    buf_free(&written);
    buf_free(&errors);
    return is_valid;
}

void draft_move(struct import *import, struct squid_directive *directive, const char *from,
                const char *to)
{
    struct buf *values = &import->values[setting_named(from) - settings];
    for (struct str rest = buf_str(values); rest.len > 0;)
        draft_set(import, directive, to, str_cut(&rest, '\n'));
    buf_clear(values);
}

void draft_write_key(struct buf *out, const char *name, const struct buf *values)
{
    out->failed |= values->failed;
    for (struct str rest = buf_str(values); rest.len > 0;) {
        struct str value = str_cut(&rest, '\n');
        buf_printf(out, "%s = %.*s\n", name, STR_ARGS(value));
    }
}

bool draft_open_rule(struct import *import, struct buf *out, const char *purpose)
{
    if (import->rule_count == RULES_MAX - RULES_LEFT_FREE)
        return false;
    buf_printf(out, "\n[rule %s-%zu]\n", purpose, ++import->rule_count);
    return true;
}

static void add_keys(struct buf *out, const struct box *box, const struct buf *keys)
{
    if (box->directive) {
        buf_add(out, STR("# from "));
        buf_add_printable(out, str_of(box->directive->place.file), false);
        buf_printf(out, ":%u\n", box->directive->place.line);
    }
    buf_add(out, buf_str(keys));
    out->failed |= keys->failed;
}

bool draft_add_rule(struct import *import, const char *action, const struct box *box,
                    const struct box *relevant)
{
    struct buf keys = {0};
    enum keys_result result = keys_write(&keys, import, box, relevant);
    bool is_for_addresses = set_has(&box->on, ACL_OF_ADDRESSES);
    const char *purpose = is_for_addresses ? "deny-address" : action;
    bool is_added = result <= KEYS_WIDER && draft_open_rule(import, &import->rules, purpose);
    import->refuses_addresses |= is_added && is_for_addresses;
    if (keys.len == 0) /* never for a deny rule: proxy.allow would be off */
        buf_add(&keys, STR("path = ^/\n"));
    buf_printf(&keys, "action = %s\n", action);
    if (is_added)
        add_keys(&import->rules, box, &keys);
    if (is_added && result == KEYS_WIDER)
        draft_warn(import,
                   "[rule %s-%zu] is for all of a list, not just for what it shares with another.",
                   purpose, import->rule_count);
    buf_free(&keys);
    return is_added || result == KEYS_MOOT;
}

bool draft_add_decrypt_rule(struct import *import, const struct box *box)
{
    struct buf keys = {0};
    enum keys_result result = keys_write(&keys, import, box, &import->everything);
    bool is_added =
        result == KEYS_EXACT && draft_open_rule(import, &import->decrypt_rules, "decrypt");
    buf_add(&keys, STR("decrypt = yes\n"));
    if (is_added)
        add_keys(&import->decrypt_rules, box, &keys);
    buf_free(&keys);
    return is_added || result == KEYS_MOOT;
}

void draft_write(const struct import *import, struct buf *out)
{
    const char *section = "";
    for (size_t i = 0; i < setting_count; i++) {
        if (import->values[i].len > 0 && strcmp(section, settings[i].section) != 0)
            buf_printf(out, "\n[%s]\n", section = settings[i].section);
        draft_write_key(out, settings[i].name, &import->values[i]);
    }
    buf_add(out, buf_str(&import->rules));
    buf_add(out, buf_str(&import->refresh_rules));
    buf_add(out, buf_str(&import->decrypt_rules)); /* last, or they would hide the others */
    buf_add(out, buf_str(&import->limits));
    out->failed |= import->limits.failed || import->rules.failed || import->refresh_rules.failed ||
                   import->decrypt_rules.failed;
}
