/* The transfers under way: showing them, and cancelling one. */
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "proxy/admin/human.h"
#include "proxy/admin/params.h"
#include "proxy/cli/remote.h"

enum {
    REFRESH_MS = 1000
};

static void add_transfer(struct buf *out, const json_t *transfer, int client_width)
{
    uint64_t sent = json_count_at(transfer, "sent_bytes");
    uint64_t total = json_count_at(transfer, "total_bytes");
    buf_printf(out, "%-9" PRIu64 " %-*s %10s %6s %10s/s %-7s %s\n", json_count_at(transfer, "id"),
               client_width, json_text_at(transfer, "client"), human_bytes(sent).text,
               total > 0 ? human_percent(sent, total).text : "-",
               human_bytes(json_count_at(transfer, "bytes_per_second")).text,
               json_text_at(transfer, "source"), json_text_at(transfer, "url"));
}

static void describe_transfers(struct buf *out, const json_t *result)
{
    const json_t *transfers = json_at(result, "transfers");
    uint64_t count = json_count_at(result, "count");
    buf_printf(out, "%" PRIu64 " transfer%s under way%s\n", count, human_plural(count),
               count > json_array_size(transfers) ? "; these are the fastest." : ".");
    if (count == 0)
        return;
    size_t width = strlen("CLIENT");
    for (size_t i = 0; i < json_array_size(transfers); i++) {
        size_t length = strlen(json_text_at(json_array_get(transfers, i), "client"));
        width = length > width ? length : width;
    }
    buf_printf(out, "%-9s %-*s %10s %6s %12s %-7s %s\n", "ID", (int)width, "CLIENT", "SENT", "DONE",
               "RATE", "SOURCE", "URL");
    for (size_t i = 0; i < json_array_size(transfers); i++)
        add_transfer(out, json_array_get(transfers, i), (int)width);
}

/* Draws over the last screen, and leaves out what would wrap or scroll. */
static void draw_screen(struct buf *out, const json_t *result)
{
    struct winsize size;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_col == 0 || size.ws_row == 0)
        size = (struct winsize){.ws_row = 24, .ws_col = 80};
    struct buf text = {0};
    describe_transfers(&text, result);
    buf_add(out, STR("\033[H"));
    struct str rest = buf_str(&text);
    for (unsigned row = 1; row < size.ws_row && rest.len > 0; row++) {
        buf_add(out, str_take(str_cut(&rest, '\n'), size.ws_col - 1U));
        buf_add(out, STR("\033[K\n"));
    }
    buf_add(out, STR("\033[J"));
    out->failed |= text.failed;
    buf_free(&text);
}

enum exit_code command_top(const struct invocation *invocation)
{
    bool repeats = isatty(STDOUT_FILENO) && !(invocation->flags & OPTION_JSON);
    for (;;) {
        struct answer answer;
        if (!remote_ask(invocation->config, &(struct question){.path = "/transfers"}, &answer))
            return remote_fail(invocation, &answer);
        enum exit_code code =
            command_print(invocation, answer.json, repeats ? draw_screen : describe_transfers);
        if (!repeats || code != EXIT_DONE)
            return code;
        poll(NULL, 0, REFRESH_MS);
    }
}

static void describe_cancellation(struct buf *out, const json_t *result)
{
    buf_printf(out, "Cancelled %" PRIu64 ".\n", json_count_at(result, "cancelled"));
}

enum exit_code command_cancel(const struct invocation *invocation)
{
    uint64_t id;
    struct str text = str_of(invocation->arguments[0]);
    if (!str_to_number(text, &id) || id == 0)
        return command_fail(invocation, EXIT_USAGE,
                            "\"%s\" is not a transfer's ID. See wisecache top.", text.ptr);
    struct buf form = {0};
    struct answer answer;
    params_write(&form, "id", text);
    struct question question = {.path = "/transfers/cancel", .form = &form, .changes = true};
    bool is_done = remote_ask(invocation->config, &question, &answer);
    buf_free(&form);
    return is_done ? command_print(invocation, answer.json, describe_cancellation)
                   : remote_fail(invocation, &answer);
}
