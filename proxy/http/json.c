#include "proxy/http/json.h"

static bool has_control(struct str text)
{
    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.ptr[i];
        bool is_c1 = c == 0xC2 && i + 1 < text.len && (unsigned char)text.ptr[i + 1] < 0xA0;
        if (c < ' ' || c == 0x7F || is_c1)
            return true;
    }
    return false;
}

json_t *json_text(struct str text)
{
    json_t *string = has_control(text) ? NULL : json_stringn(text.ptr ? text.ptr : "", text.len);
    if (string)
        return string;
    struct buf escaped = {0};
    buf_add_printable(&escaped, text, false);
    string = json_string(buf_terminated(&escaped));
    buf_free(&escaped);
    return string;
}

json_t *json_lines(const struct buf *text)
{
    json_t *lines = json_array();
    for (struct str rest = buf_str(text); rest.len > 0;)
        lines = json_with_item(lines, json_text(str_cut(&rest, '\n')));
    return lines;
}

json_t *json_count(uint64_t count)
{
    return json_integer(count > INT64_MAX ? INT64_MAX : (json_int_t)count);
}

json_t *json_with(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) == 0)
        return object;
    json_decref(object);
    return NULL;
}

json_t *json_with_item(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) == 0)
        return array;
    json_decref(array);
    return NULL;
}

json_t *json_at(const json_t *object, const char *path)
{
    json_t *value;
    struct str rest = str_of(path);
    do {
        struct str key = str_cut(&rest, '.');
        object = value = json_object_getn(object, key.ptr, key.len);
    } while (rest.len > 0);
    return value;
}

const char *json_text_at(const json_t *object, const char *path)
{
    const char *text = json_string_value(json_at(object, path));
    return text ? text : "";
}

uint64_t json_count_at(const json_t *object, const char *path)
{
    json_int_t count = json_integer_value(json_at(object, path));
    return count > 0 ? (uint64_t)count : 0;
}

bool json_flag_at(const json_t *object, const char *path)
{
    return json_is_true(json_at(object, path));
}

static int add_piece(const char *text, size_t size, void *out)
{
    buf_add(out, (struct str){text, size});
    return 0;
}

void json_write(struct buf *out, const json_t *value)
{
    if (json_dump_callback(value, add_piece, out, JSON_INDENT(2)) != 0)
        out->failed = true;
    buf_add_char(out, '\n');
}
