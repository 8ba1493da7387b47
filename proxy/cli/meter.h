/*
 * Progress, on standard error so that standard output holds the result alone: redrawn in place on a
 * terminal, otherwise a line now and then, and nothing with --json.
 */
#pragma once

#include "proxy/cli/command.h"

struct meter {
    const char *label;
    bool is_silent, on_terminal, is_shown;
    int64_t shown_at;
};

struct meter meter_for(const struct invocation *invocation, const char *label);

/* On a terminal, a bar that is filled to `fraction` stands before the text. */
void meter_show(struct meter *meter, double fraction, struct str text);

/* Makes way for other output. */
void meter_clear(struct meter *meter);
