#include "proxy/cli/replay.h"

#include <errno.h>
#include <inttypes.h>

#include "base/clock.h"
#include "proxy/tools/replay/plan.h"
#include "proxy/tools/replay/run.h"

enum {
    DEFAULT_DISKS = 4,
    PROGRESS_MS = 5000,
    OVERRIDE_MAX = 4096,
};

static const struct column {
    const char *title, *csv_title;
    int decimals;
} columns[] = {
    {"hit %", "hit_percent", 2},
    {"byte hit %", "byte_hit_percent", 2},
    {"block hit %", "block_hit_percent", 2},
    {"small writes", "small_writes", 0},
    {"member reads", "member_reads", 0},
    {"member writes", "member_writes", 0},
    {"response ms", "response_ms", 3},
    {"write ms", "write_ms", 1},
    {"total hit %", "total_hit_percent", 2},
    {"total byte hit %", "total_byte_hit_percent", 2},
};

struct session {
    const struct invocation *invocation;
    struct plan plan;
    struct trace trace;
    size_t run;
    int64_t progress_due;
};

/* Settings */

/* Those of one run. Returns NULL, with lines in `errors`. */
static struct config *load_config(const struct session *session, size_t run, struct buf *errors)
{
    const struct invocation *invocation = session->invocation;
    const struct plan *plan = &session->plan;
    size_t count = invocation->override_count;
    const char **overrides = calloc(count + PLAN_AXES_MAX, sizeof *overrides);
    if (!overrides) {
        buf_add(errors, STR("there is not enough memory\n"));
        return NULL;
    }
    for (size_t i = 0; i < count; i++)
        overrides[i] = invocation->overrides[i];

    char texts[PLAN_AXES_MAX][OVERRIDE_MAX];
    for (size_t axis = 0; axis < plan->axis_count; axis++) {
        snprintf(texts[axis], OVERRIDE_MAX, "%.*s=%.*s", STR_ARGS(plan->axes[axis].key),
                 STR_ARGS(plan_value(plan, run, axis)));
        if (axis_is_setting(&plan->axes[axis]))
            overrides[count++] = texts[axis];
    }
    struct config *config = config_load(invocation->config_path, overrides, count, errors);
    free(overrides);
    return config;
}

/* So that a mistake in the last value does not show only after an hour. */
static enum exit_code check_settings(const struct session *session)
{
    bool lacks_sizes = false;
    for (size_t run = 0; run < session->plan.runs; run++) {
        struct buf errors = {0};
        struct config *config = load_config(session, run, &errors);
        if (!config)
            return command_fail_with_lines(session->invocation, &errors);
        buf_free(&errors);
        lacks_sizes |= replay_lacks_sizes(config) && plan_size(&session->plan, run) == 0;
        config_free(config);
    }
    if (lacks_sizes)
        fprintf(stderr, "A disk has no size in the settings, so the totals leave the store out. "
                        "Add size=, such as size=100G.\n");
    return EXIT_DONE;
}

/* The source */

static void read_file(struct trace *trace, const char *path)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    if (!file) {
        trace->fault =
            errno == ENOENT ? "it is neither a file nor web or transactions" : strerror(errno);
        return;
    }
    trace_read(trace, file);
    if (file != stdin)
        fclose(file);
}

static enum exit_code load_trace(struct session *session)
{
    const struct plan *plan = &session->plan;
    struct trace *trace = &session->trace;
    if (!trace_generate(trace, plan->source, plan->requests, plan->seed))
        read_file(trace, plan->source);
    if (trace->unreadable_lines > 0)
        fprintf(stderr, "%s: %" PRIu64 " unreadable line%s; the first is line %" PRIu64 ": %s.\n",
                plan->source, trace->unreadable_lines, trace->unreadable_lines > 1 ? "s" : "",
                trace->first_line, trace->first_reason);
    if (trace->fault)
        return command_fail(session->invocation, EXIT_FAILED, "%s can't be replayed: %s.",
                            plan->source, trace->fault);

    size_t writes = 0;
    for (const struct access *at = trace->accesses; at < trace->accesses + trace->count; at++)
        writes += at->kind == ACCESS_WRITE || at->kind == ACCESS_REVALIDATION;
    fprintf(stderr, "%s: %zu requests, of which %.1f%% write", plan->source, trace->count,
            100.0 * (double)writes / (double)trace->count);
    if (trace->ignored_lines > 0)
        fprintf(stderr, "; %" PRIu64 " left out as not cacheable", trace->ignored_lines);
    fprintf(stderr, ".\n");
    return EXIT_DONE;
}

/* Output */

static int axis_width(const struct axis *axis)
{
    size_t width = axis->key.len;
    for (struct str rest = axis->values; rest.len > 0;) {
        size_t length = str_cut(&rest, ',').len;
        width = length > width ? length : width;
    }
    return (int)width;
}

static void print_axis_cell(const struct plan *plan, size_t axis, struct str text)
{
    if (plan->is_csv)
        printf("%s%.*s", axis > 0 ? "," : "", STR_ARGS(text));
    else
        printf("%s%-*.*s", axis > 0 ? "  " : "", axis_width(&plan->axes[axis]), STR_ARGS(text));
}

static void print_titles(const struct plan *plan)
{
    for (size_t axis = 0; axis < plan->axis_count; axis++)
        print_axis_cell(plan, axis, plan->axes[axis].key);
    for (const struct column *column = columns; column < columns + COUNT_OF(columns); column++)
        printf("%s%s", plan->is_csv ? "," : "  ", plan->is_csv ? column->csv_title : column->title);
    printf("\n");
}

static void print_row(const struct plan *plan, size_t run, const struct replay_result *result)
{
    const double figures[COUNT_OF(columns)] = {
        100 * result->hit_ratio,       100 * result->byte_hit_ratio,
        100 * result->block_hit_ratio, (double)result->small_writes,
        (double)result->member_reads,  (double)result->member_writes,
        result->response_ms,           result->write_ms,
        100 * result->total_hit_ratio, 100 * result->total_byte_hit_ratio,
    };
    for (size_t axis = 0; axis < plan->axis_count; axis++)
        print_axis_cell(plan, axis, plan_value(plan, run, axis));
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        printf("%s%*.*f", plan->is_csv ? "," : "  ",
               plan->is_csv ? 0 : (int)strlen(columns[i].title), columns[i].decimals, figures[i]);
    printf("\n");
}

static void on_progress(void *context, size_t requests_done)
{
    struct session *session = context;
    if (clock_steady() < session->progress_due)
        return;
    session->progress_due = clock_steady() + PROGRESS_MS;
    fprintf(stderr, "run %zu of %zu: %zu%%\n", session->run + 1, session->plan.runs,
            100 * requests_done / session->trace.count);
}

/* Running */

static enum exit_code run_one(struct session *session)
{
    const struct plan *plan = &session->plan;
    struct buf errors = {0};
    struct config *config = load_config(session, session->run, &errors);
    if (!config)
        return command_fail_with_lines(session->invocation, &errors);
    buf_free(&errors);

    size_t disks = config->storage.disks.count;
    struct replay_setup setup = {
        .config = config,
        .disks = plan_number(plan, session->run, "disks", disks > 0 ? disks : DEFAULT_DISKS),
        .store_bytes = plan_size(plan, session->run),
        .rate = plan_number(plan, session->run, "rate", 0),
        .on_progress = on_progress,
        .context = session,
    };
    struct replay_result result;
    session->progress_due = clock_steady() + PROGRESS_MS;
    bool succeeded = replay_run(&session->trace, &setup, &result);
    config_free(config);
    if (!succeeded)
        return command_fail(session->invocation, EXIT_FAILED, "there is not enough memory.");
    print_row(plan, session->run, &result);
    if (fflush(stdout) != 0)
        return command_fail(session->invocation, EXIT_FAILED, "the result can't be written: %s.",
                            strerror(errno));
    return EXIT_DONE;
}

enum exit_code command_replay(const struct invocation *invocation)
{
    struct session session = {.invocation = invocation};
    if (!plan_parse(&session.plan, invocation->arguments, invocation->argument_count))
        return command_fail(invocation, EXIT_USAGE, "%s. See wisecache replay --help.",
                            session.plan.fault);
    enum exit_code code = check_settings(&session);
    if (code == EXIT_DONE)
        code = load_trace(&session);
    if (code == EXIT_DONE)
        print_titles(&session.plan);
    for (; code == EXIT_DONE && session.run < session.plan.runs; session.run++)
        code = run_one(&session);
    trace_free(&session.trace);
    return code;
}
