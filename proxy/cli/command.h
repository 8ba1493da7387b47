/* What every command is given, and how it reports. */
#pragma once

#include "proxy/config/config.h"
#include "proxy/http/json.h"

/* Scripts depend on these. */
enum exit_code {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
    EXIT_NO_SERVER = 3,
    EXIT_DAMAGE = 4,     /* a scrub or a rebuild found blocks beyond repair */
    EXIT_INCOMPLETE = 5, /* a prefetch left some of its URLs uncached, or unpinned */
};

enum option_flag {
    OPTION_HELP = 1,
    OPTION_VERSION = 2,
    OPTION_JSON = 4,
    OPTION_NO_WAIT = 8,
    OPTION_HOST = 16,
    OPTION_PREFIX = 32,
    OPTION_PATTERN = 64,
    OPTION_PARALLEL = 128,
    OPTION_PIN = 256,
    OPTION_ROOT_KEY = 4096,
    OPTION_CLIENT = 1 << 16,
    OPTION_USER = 1 << 17,
    OPTION_METHOD = 1 << 18,
    OPTION_SELECTORS = OPTION_HOST | OPTION_PREFIX | OPTION_PATTERN,
};

struct invocation {
    const struct config *config;
    const char *config_path;      /* where that came from: a file, or NULL for the defaults, */
    const char *const *overrides; /* and the values of --set */
    size_t override_count;
    const char *const *arguments; /* as many as the command's entry in the table allows */
    size_t argument_count;
    unsigned flags;
    const char *client, *user, *method;
    const char *host, *prefix, *pattern, *parallel,
        *root_key; /* the values of those options, or NULL */
};

typedef enum exit_code command_fn(const struct invocation *invocation);

command_fn command_check, command_status, command_purge, command_explain, command_scrub,
    command_rebuild, command_reload, command_restart, command_list, command_prefetch, command_pin,
    command_unpin, command_ca, command_top, command_cancel, command_client_config,
    command_dns_config;

/* Prints the result and frees it: as JSON with --json, and otherwise as `describe` puts it. */
enum exit_code command_print(const struct invocation *invocation, json_t *result,
                             void (*describe)(struct buf *out, const json_t *result));
enum exit_code command_print_text(const struct invocation *invocation,
                                  struct buf *text); /* frees */

/* Says why on standard error, and with --json as {"error": ...} on standard output too. */
enum exit_code command_fail(const struct invocation *invocation, enum exit_code code,
                            const char *format, ...) __attribute__((format(printf, 3, 4)));

/* The same for "file:line: cause" lines, which it prints as they are. Frees them. */
enum exit_code command_fail_with_lines(const struct invocation *invocation, struct buf *errors);

/* Adds a line with its label in a column. */
void command_add_row(struct buf *out, const char *label, struct str text);
