/* Prints the keys of wisecache.conf(5) in roff, from the table of settings. */
#include <stdio.h>
#include <stdlib.h>

#include "proxy/config/settings.h"

/* What Markdown has between backticks is set in bold. */
static void print_text(struct str markdown)
{
    bool is_code = false;
    fputs("\\&", stdout);
    for (const char *c = markdown.ptr; c < markdown.ptr + markdown.len; c++) {
        if (*c == '`')
            fputs((is_code = !is_code) ? "\\fB" : "\\fR", stdout);
        else if (*c == '\\')
            fputs("\\e", stdout);
        else if (*c == '-' && is_code)
            fputs("\\-", stdout);
        else
            putchar(*c);
    }
    putchar('\n');
}

static bool print_key(const struct setting *setting)
{
    struct buf text = {0};
    setting_describe_values(setting, &text);
    printf(".TP\n.B %s\n", setting->name);
    print_text(str_of(setting->help));
    printf(".br\nValue:\n");
    buf_add_char(&text, '.');
    if (setting->fallback || setting->flags & MAY_BE_OFF)
        buf_printf(&text, " Default: `%s`.", setting->fallback ? setting->fallback : "off");
    if (!setting_is_live(setting))
        buf_add(&text, STR(" A change needs a restart."));
    print_text(buf_str(&text));
    bool is_whole = !text.failed;
    buf_free(&text);
    return is_whole;
}

int main(void)
{
    const char *section = "";
    for (const struct setting *setting = settings; setting < settings + setting_count; setting++) {
        if (strcmp(section, setting->section) != 0)
            printf(".SS [%s%s]\n", setting->section, setting_is_for_rules(setting) ? " NAME" : "");
        section = setting->section;
        if (!print_key(setting))
            return EXIT_FAILURE;
    }
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
