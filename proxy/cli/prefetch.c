/* prefetch: hands the URLs to the server in batches, and follows each to its end. */
#include <inttypes.h>
#include <poll.h>

#include "proxy/admin/human.h"
#include "proxy/admin/jobs.h"
#include "proxy/cli/meter.h"
#include "proxy/cli/remote.h"
#include "proxy/cli/url_list.h"

enum {
    POLL_MS = 100
};

static const char *const explanations[UNSTORED_COUNT] = {
    [UNSTORED_RULE] = "a rule bypasses the cache",
    [UNSTORED_STATUS] = "replies with its status are not stored",
    [UNSTORED_NO_STORE] = "the origin forbids storing it",
    [UNSTORED_PRIVATE] = "the origin marks it as for one user",
    [UNSTORED_SET_COOKIE] = "it sets a cookie; a rule with a ttl would store it",
    [UNSTORED_VARY] = "its Vary field can never be matched",
    [UNSTORED_NO_FRESHNESS] = "it has no lifetime or validator; a rule with a ttl would store it",
    [UNSTORED_TOO_LARGE] = "it does not fit in the cache, or is over max_object_size",
};

struct prefetch_run {
    const struct invocation *invocation;
    struct meter meter;
    struct answer answer;
    uint64_t total, ended, bytes;
    uint64_t stored, cached, uncacheable, failed, pinned, unpinned;
    json_t *problems;
};

static void count_pin(struct prefetch_run *run, const json_t *item)
{
    json_t *reason = json_at(item, "pin.reason");
    run->pinned += json_is_null(reason);
    if (!json_is_string(reason))
        return;
    run->unpinned++;
    run->problems =
        json_with_item(run->problems, json_pack("{s:O, s:s, s:O}", "url", json_at(item, "url"),
                                                "result", "unpinned", "reason", reason));
}

static void count_results(struct prefetch_run *run, const json_t *results)
{
    for (size_t i = 0; i < json_array_size(results); i++) {
        json_t *item = json_array_get(results, i);
        const char *result = json_text_at(item, "result");
        run->ended++;
        count_pin(run, item);
        if (strcmp(result, "stored") == 0) {
            run->stored++;
            run->bytes += json_count_at(item, "bytes");
        } else if (strcmp(result, "cached") == 0) {
            run->cached++;
        } else {
            ++*(strcmp(result, "failed") == 0 ? &run->failed : &run->uncacheable);
            run->problems = json_with_item(run->problems, json_incref(item));
        }
    }
}

static void show_progress(struct prefetch_run *run, const json_t *running)
{
    double ended = (double)run->ended;
    uint64_t bytes = run->bytes;
    for (size_t i = 0; i < json_array_size(running); i++) {
        uint64_t done = json_count_at(json_array_get(running, i), "bytes");
        uint64_t length = json_count_at(json_array_get(running, i), "length");
        bytes += done;
        ended += length > 0 ? (double)done / (double)length : 0;
    }
    struct buf text = {0};
    buf_printf(&text, "%" PRIu64 " of %" PRIu64 " URL%s, %s", run->ended, run->total,
               human_plural(run->total), human_bytes(bytes).text);
    meter_show(&run->meter, ended / (double)run->total, buf_str(&text));
    buf_free(&text);
}

static bool post(struct prefetch_run *run, const char *path, const struct buf *form)
{
    struct question question = {.path = path, .form = form, .changes = true};
    return remote_ask(run->invocation->config, &question, &run->answer);
}

static bool follow(struct prefetch_run *run, uint64_t job)
{
    struct buf form = {0};
    buf_printf(&form, "job=%" PRIu64, job);
    bool finished = false;
    while (!finished && poll(NULL, 0, POLL_MS) <= 0 && post(run, "/prefetch/progress", &form)) {
        finished = json_flag_at(run->answer.json, "finished");
        count_results(run, json_at(run->answer.json, "results"));
        if (run->ended < run->total)
            show_progress(run, json_at(run->answer.json, "running"));
        json_decref(run->answer.json);
    }
    buf_free(&form);
    return finished;
}

/* Takes as many URLs from `rest` as one request can carry. */
static bool run_batch(struct prefetch_run *run, struct str *rest)
{
    struct buf form = {0};
    if (run->invocation->parallel)
        params_write(&form, "parallel", str_of(run->invocation->parallel));
    if (run->invocation->flags & OPTION_PIN)
        params_write(&form, "pin", STR("yes"));
    for (size_t count = 2; rest->len > 0 && remote_has_room(&form, count); count++)
        params_write(&form, "url", str_cut(rest, '\n'));
    bool has_started = post(run, "/prefetch", &form);
    buf_free(&form);
    uint64_t job = json_count_at(run->answer.json, "job");
    json_decref(run->answer.json);
    return has_started && follow(run, job);
}

static void describe_problem(struct buf *out, const json_t *item)
{
    const char *reason = json_text_at(item, "reason");
    buf_printf(out, "%-11s %s\n%-11s %s", json_text_at(item, "result"), json_text_at(item, "url"),
               "", reason);
    for (enum unstored i = STORABLE + 1; i < UNSTORED_COUNT; i++) {
        if (explanations[i] && strcmp(reason, unstored_token(i)) == 0)
            buf_printf(out, ": %s", explanations[i]);
    }
    buf_add_char(out, '\n');
}

static void describe(struct buf *out, const json_t *result)
{
    const json_t *problems = json_at(result, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++)
        describe_problem(out, json_array_get(problems, i));
    buf_printf(out,
               "%" PRIu64 " stored (%s), %" PRIu64 " cached already, %" PRIu64
               " uncacheable, %" PRIu64 " failed.\n",
               json_count_at(result, "stored"), human_bytes(json_count_at(result, "bytes")).text,
               json_count_at(result, "cached"), json_count_at(result, "uncacheable"),
               json_count_at(result, "failed"));
    if (json_at(result, "pinned"))
        buf_printf(out, "%" PRIu64 " pinned, %" PRIu64 " cached without a pin.\n",
                   json_count_at(result, "pinned"), json_count_at(result, "unpinned"));
}

static enum exit_code report(const struct prefetch_run *run)
{
    json_t *result = json_pack("{s:o, s:o, s:o, s:o, s:o, s:O}", "stored", json_count(run->stored),
                               "bytes", json_count(run->bytes), "cached", json_count(run->cached),
                               "uncacheable", json_count(run->uncacheable), "failed",
                               json_count(run->failed), "problems", run->problems);
    if (run->invocation->flags & OPTION_PIN) {
        result = json_with(result, "pinned", json_count(run->pinned));
        result = json_with(result, "unpinned", json_count(run->unpinned));
    }
    enum exit_code code = command_print(run->invocation, result, describe);
    return code == EXIT_DONE && run->uncacheable + run->failed + run->unpinned > 0 ? EXIT_INCOMPLETE
                                                                                   : code;
}

static enum exit_code fetch_all(const struct invocation *invocation, const struct url_list *list)
{
    struct prefetch_run run = {.invocation = invocation,
                               .meter = meter_for(invocation, "prefetch"),
                               .total = list->count,
                               .problems = json_array()};
    bool succeeded = true;
    for (struct str rest = buf_str(&list->lines); succeeded && rest.len > 0;)
        succeeded = run_batch(&run, &rest);
    meter_clear(&run.meter);
    enum exit_code code = succeeded ? report(&run) : remote_fail(invocation, &run.answer);
    json_decref(run.problems);
    return code;
}

enum exit_code command_prefetch(const struct invocation *invocation)
{
    uint64_t parallel;
    if (invocation->parallel && (!str_to_number(str_of(invocation->parallel), &parallel) ||
                                 parallel < 1 || parallel > JOB_PARALLEL_MAX))
        return command_fail(invocation, EXIT_USAGE, "--parallel takes a number from 1 to %d.",
                            JOB_PARALLEL_MAX);
    struct url_list list = {0};
    enum exit_code code = url_list_read(
        &list, invocation, invocation->argument_count > 0 ? invocation->arguments[0] : "-");
    if (code == EXIT_DONE)
        code = fetch_all(invocation, &list);
    buf_free(&list.lines);
    return code;
}
