#include "proxy/cli/meter.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"

enum {
    BAR_WIDTH = 20,
    LINE_INTERVAL_MS = 10 * 1000,
};

struct meter meter_for(const struct invocation *invocation, const char *label)
{
    return (struct meter){.label = label,
                          .is_silent = invocation->flags & OPTION_JSON,
                          .on_terminal = isatty(STDERR_FILENO)};
}

/* A line that wraps could not be drawn over. */
static size_t terminal_width(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

static void redraw(const struct meter *meter, double fraction, struct str text)
{
    struct buf line = {0};
    buf_printf(&line, "%s: [", meter->label);
    for (int i = 1; i <= BAR_WIDTH; i++)
        buf_add_char(&line, i <= fraction * BAR_WIDTH ? '#' : '.');
    buf_printf(&line, "] %.*s", STR_ARGS(text));
    fprintf(stderr, "\r%.*s\033[K", STR_ARGS(str_take(buf_str(&line), terminal_width() - 1)));
    buf_free(&line);
}

void meter_show(struct meter *meter, double fraction, struct str text)
{
    if (meter->is_silent)
        return;
    if (meter->on_terminal)
        redraw(meter, fraction, text);
    else if (!meter->is_shown || clock_steady() - meter->shown_at >= LINE_INTERVAL_MS)
        fprintf(stderr, "%s: %.*s\n", meter->label, STR_ARGS(text));
    else
        return;
    meter->is_shown = true;
    meter->shown_at = clock_steady();
}

void meter_clear(struct meter *meter)
{
    if (meter->on_terminal && meter->is_shown) {
        fputs("\r\033[K", stderr);
        meter->is_shown = false;
    }
}
