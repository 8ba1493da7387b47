#include "proxy/admin/params.h"

#include <ctype.h>
#include <stdlib.h>

/* Writes the decoded text and a terminator at `*out`, and moves that on. */
static bool decode(struct str text, char **out, struct str *decoded)
{
    char *next = *out;
    for (size_t i = 0; i < text.len; i++) {
        char c = text.ptr[i];
        if (c == '+') {
            c = ' ';
        } else if (c == '%') {
            char digits[3];
            str_copy(digits, sizeof digits, str_take(str_skip(text, i + 1), 2));
            if (strspn(digits, "0123456789abcdefABCDEF") != 2)
                return false;
            c = (char)strtol(digits, NULL, 16);
            i += 2;
        }
        if (c == '\0')
            return false;
        *next++ = c;
    }
    *next = '\0';
    *decoded = (struct str){*out, (size_t)(next - *out)};
    *out = next + 1;
    return true;
}

bool params_parse(struct params *params, struct str form, struct problem *problem)
{
    *params = (struct params){
        .items = malloc(PARAMS_MAX * sizeof *params->items),
        .text = malloc(form.len + 2 * (size_t)PARAMS_MAX), /* with room for the terminators */
    };
    if (!params->items || !params->text)
        return problem_set(problem, 503, "The server is short of memory.");
    char *out = params->text;
    while (form.len > 0) {
        struct str pair = str_cut(&form, '&');
        if (pair.len == 0)
            continue;
        if (params->count == PARAMS_MAX)
            return problem_set(problem, 400, "There are more than %d parameters.", PARAMS_MAX);
        struct param *param = &params->items[params->count];
        struct str name = str_cut(&pair, '=');
        if (!decode(name, &out, &param->name) || !decode(pair, &out, &param->value))
            return problem_set(problem, 400, "A parameter has a bad %% escape or a NUL byte.");
        params->count++;
    }
    return true;
}

void params_free(struct params *params)
{
    free(params->items);
    free(params->text);
    *params = (struct params){0};
}

size_t params_count(const struct params *params, const char *name)
{
    size_t count = 0;
    for (size_t i = 0; i < params->count; i++)
        count += str_equal(params->items[i].name, str_of(name));
    return count;
}

struct str params_get(const struct params *params, const char *name)
{
    for (size_t i = 0; i < params->count; i++) {
        if (str_equal(params->items[i].name, str_of(name)))
            return params->items[i].value;
    }
    return STR("");
}

void params_write(struct buf *form, const char *name, struct str value)
{
    buf_printf(form, "%s%s=", form->len > 0 ? "&" : "", name);
    for (size_t i = 0; i < value.len; i++) {
        unsigned char c = (unsigned char)value.ptr[i];
        if (isalnum(c) || str_contains(STR("-._~/:"), (char)c))
            buf_add_char(form, (char)c);
        else
            buf_printf(form, "%%%02X", c);
    }
}
