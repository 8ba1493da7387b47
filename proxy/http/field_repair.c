#include "proxy/http/field_repair.h"

#include "proxy/http/syntax.h"

enum {
    KNOWN_NAME_MAX = 32
};

/* The field that a line may have been meant as: "Vary *", or "Cache Control: private". */
static field_set guess_names(struct str line)
{
    char name[KNOWN_NAME_MAX];
    size_t length = 0;
    field_set names = 0;
    for (struct str rest = str_cut(&line, ':'); rest.len > 0;) {
        struct str word = syntax_leading_token(rest);
        rest = str_skip(rest, word.len + 1);
        if (word.len == 0)
            continue;
        if (length + word.len >= sizeof name)
            break;
        memcpy(name + length, word.ptr, word.len);
        length += word.len;
        names |= field_set_of(field_identify((struct str){name, length}));
        name[length++] = '-';
    }
    return names;
}

/* The fields that a reader who ends lines at every CR and LF would find after the first. */
static field_set hidden_names(struct str lines)
{
    field_set names = 0;
    for (size_t end = lines.len, i = end; i-- > 0;) {
        if (lines.ptr[i] != '\r' && lines.ptr[i] != '\n')
            continue;
        struct str line = {lines.ptr + i + 1, end - i - 1};
        if (str_contains(line, ':'))
            names |= guess_names(line);
        end = i;
    }
    return names;
}

/* Takes a line with all that continue it, and returns them without the last one's end. */
static struct str cut_folded_lines(struct str *rest, repair_set *made)
{
    const char *start = rest->ptr;
    for (;;) {
        size_t before = rest->len;
        struct str line = syntax_cut_line(rest);
        if (before - rest->len != line.len + STR("\r\n").len)
            *made |= REPAIR_BIT(LINE_END);
        struct str lines = {start, (size_t)(line.ptr + line.len - start)};
        if (lines.len == 0 || rest->len == 0 || !syntax_is_blank(rest->ptr[0]))
            return lines;
    }
}

/* Rewrites the value where it lies: it can only get shorter. */
static struct str repair_value(char *value, size_t length, repair_set *made)
{
    size_t written = 0;
    for (struct str rest = {value, length}; rest.len > 0;) {
        struct str line = str_trim(syntax_cut_line(&rest));
        for (size_t i = 0; i < line.len; i++) {
            bool is_text = syntax_is_text_byte(line.ptr[i]);
            value[written++] = (char)(is_text ? line.ptr[i] : ' ');
            *made |= is_text ? 0 : REPAIR_BIT(CONTROL_BYTE);
        }
        if (rest.len > 0) {
            value[written++] = ' ';
            *made |= REPAIR_BIT(FOLD);
        }
    }
    return (struct str){value, written};
}

static bool repair_field(struct fields *fields, char *text, size_t length,
                         struct field_repairs *repairs)
{
    struct str lines = {text, length}, name = syntax_leading_token(lines);
    size_t colon = name.len;
    while (colon < length && syntax_is_blank(text[colon]))
        colon++;
    repairs->damaged |= hidden_names(lines);
    if (name.len == 0 || colon == length || text[colon] != ':') {
        repairs->made |= REPAIR_BIT(DROPPED_LINE);
        repairs->damaged |= guess_names(lines);
        return true;
    }
    repair_set made = colon > name.len ? REPAIR_BIT(FIELD_NAME) : 0;
    struct str value = repair_value(text + colon + 1, length - colon - 1, &made);
    if (made & REPAIR_BIT(CONTROL_BYTE))
        repairs->damaged |= field_set_of(field_identify(name));
    else if (made)
        repairs->reshaped |= field_set_of(field_identify(name));
    repairs->made |= made;
    return fields_add(fields, name, value);
}

bool fields_repair(struct fields *fields, char *lines, size_t length, struct field_repairs *repairs)
{
    *repairs = (struct field_repairs){0};
    for (struct str rest = {lines, length}; rest.len > 0;) {
        char *text = lines + (length - rest.len);
        size_t text_length = cut_folded_lines(&rest, &repairs->made).len;
        if (text_length == 0)
            break;
        if (!repair_field(fields, text, text_length, repairs))
            return false;
    }
    return true;
}

static bool is_same_length(struct str a, struct str b)
{
    uint64_t first, second;
    return str_equal(a, b) ||
           (str_to_number(a, &first) && str_to_number(b, &second) && first == second);
}

bool fields_merge_lengths(struct fields *fields, repair_set *repairs)
{
    struct str line = fields_get(fields, FIELD_CONTENT_LENGTH);
    if (fields_count(fields, FIELD_CONTENT_LENGTH) <= 1 && !str_contains(line, ','))
        return true;
    struct str first = str_trim(str_cut(&line, ','));
    for (size_t i = 0; i < fields->count; i++) {
        if (fields->items[i].id != FIELD_CONTENT_LENGTH)
            continue;
        struct str rest = fields->items[i].value;
        do {
            if (!is_same_length(first, str_trim(str_cut(&rest, ','))))
                return false;
        } while (rest.len > 0);
    }
    *repairs |= REPAIR_BIT(LENGTH);
    fields_remove(fields, FIELD_CONTENT_LENGTH);
    return fields_add(fields, STR("Content-Length"), first);
}
