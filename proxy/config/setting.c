/* Moving one setting between its text and its member. */
#include "proxy/config/text.h"
#include "proxy/config/types.h"

static void *member_of(const struct setting *setting, const void *owner)
{
    return (char *)owner + setting->offset;
}

static bool read_word_list(struct value value, bool (*read)(const struct value *value))
{
    bool ok = true;
    bool is_empty = true;
    for (struct str rest = value.text; text_next_word(&rest, " \t,\"'", &value.text);) {
        ok &= read(&value);
        is_empty = false;
    }
    return is_empty ? report_error(value.report, "the list is empty") : ok;
}

static bool read_word(const struct value *word)
{
    const struct setting *setting = word->setting;
    if (!setting->fallback || !str_equal_nocase(word->text, STR("default")))
        return setting->type->read(word);
    struct value defaults = *word;
    defaults.text = str_of(setting->fallback);
    return read_word_list(defaults, setting->type->read);
}

/* `value` holds the text without its quotes, and `written` with them. */
static bool read_unquoted(struct value value, struct str written, void *owner)
{
    const struct setting *setting = value.setting;
    bool is_off = value.text.len == 0 || text_is_among(value.text, OFF_WORDS);
    if (is_off && setting->flags & MAY_BE_OFF) {
        setting_clear(setting, owner);
        return true;
    }
    if (value.text.len == 0)
        return report_error(value.report, "the value is missing");
    if (setting->type->form == WORDS)
        return read_word_list(value, read_word);
    if (setting->type->form == RAW)
        value.text = written;
    return setting->type->read(&value);
}

bool setting_read(const struct setting *setting, void *owner, struct str text,
                  struct report *report)
{
    struct value value = {setting, text, member_of(setting, owner), report};
    struct buf inside = {0};
    struct str rest = text;
    bool is_quoted = text_take_quoted(&rest, &inside) && rest.len == 0;
    bool has_quote = str_starts_with(text, STR("\"")) || str_starts_with(text, STR("'"));
    if (is_quoted)
        value.text = buf_str(&inside);

    bool ok;
    if (inside.failed)
        ok = report_error(report, "out of memory");
    else if (has_quote && !is_quoted && setting->type->form == ONE_VALUE)
        ok = report_error(report, "the value starts with a quote, but does not end at its partner");
    else
        ok = read_unquoted(value, text, owner);
    buf_free(&inside);
    return ok;
}

bool setting_is_zeroed(const struct setting *setting, const void *owner)
{
    const char *bytes = member_of(setting, owner);
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, setting->size - 1) == 0;
}

void setting_write(const struct setting *setting, const void *owner, struct buf *out)
{
    if (setting->flags & MAY_BE_OFF && setting_is_zeroed(setting, owner))
        buf_add(out, STR("off"));
    else if (setting->type->choices)
        buf_add(out, str_of(setting->type->choices[*(unsigned *)member_of(setting, owner)]));
    else
        setting->type->write(out, member_of(setting, owner));
}

void setting_clear(const struct setting *setting, void *owner)
{
    if (setting->type->release)
        setting->type->release(member_of(setting, owner));
    memset(member_of(setting, owner), 0, setting->size);
}
