/* scrub and rebuild: both start a pass over the disks, and follow it through /status. */
#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/admin/human.h"
#include "proxy/admin/params.h"
#include "proxy/admin/summary.h"
#include "proxy/cli/meter.h"
#include "proxy/cli/remote.h"
#include "storage/member/nbd_url.h"

enum {
    POLL_MS = 250
};

struct pass {
    const char *name, *route, *status_path;
};

static const struct pass scrub = {"scrub", "/scrub", "storage.scrub"};
static const struct pass rebuild = {"rebuild", "/rebuild", "storage.rebuild"};

static void show_progress(struct meter *meter, const json_t *progress)
{
    uint64_t total = json_count_at(progress, "total_bytes");
    double done = (double)json_count_at(progress, "done_bytes");
    struct buf text = {0};
    summary_add_progress(&text, progress);
    meter_show(meter, total > 0 ? done / (double)total : 0, buf_str(&text));
    buf_free(&text);
}

/* Leaves in `answer` the first status in which the pass is over. */
static bool follow(const struct invocation *invocation, const struct pass *pass, uint64_t completed,
                   struct answer *answer)
{
    struct meter meter = meter_for(invocation, pass->name);
    while (remote_ask(invocation->config, &(struct question){.path = "/status"}, answer)) {
        const json_t *progress = json_at(answer->json, pass->status_path);
        if (!json_flag_at(progress, "running") || json_count_at(progress, "completed") > completed)
            break;
        show_progress(&meter, progress);
        json_decref(answer->json);
        poll(NULL, 0, POLL_MS);
    }
    meter_clear(&meter);
    return answer->code == EXIT_DONE;
}

static void describe_start(struct buf *out, const json_t *result)
{
    buf_printf(out, "The %s %s. `wisecache status` shows its progress.\n",
               json_text_at(result, "pass"),
               json_flag_at(result, "started") ? "has started" : "is running already");
}

static void describe_end(struct buf *out, const json_t *result)
{
    buf_printf(out, "The %s is done: %s, ", json_text_at(result, "pass"),
               human_bytes(json_count_at(result, "done_bytes")).text);
    summary_add_repairs(out, result);
    buf_printf(out, ". The storage is %s.\n", json_text_at(result, "state"));
    if (json_count_at(result, "unrepairable_blocks") > 0)
        buf_printf(out, "What was beyond repair will be fetched again. Check the disks.\n");
}

static json_t *begin_result(const struct pass *pass, bool started, bool finished)
{
    return json_pack("{s:s, s:b, s:b}", "pass", pass->name, "started", started, "finished",
                     finished);
}

static enum exit_code report_end(const struct invocation *invocation, const struct pass *pass,
                                 bool started, const json_t *status)
{
    static const char *const figures[] = {"done_bytes", "repaired_blocks", "unrepairable_blocks"};
    const json_t *progress = json_at(status, pass->status_path);
    json_t *result = begin_result(pass, started, true);
    for (size_t i = 0; i < COUNT_OF(figures); i++)
        result = json_with(result, figures[i], json_count(json_count_at(progress, figures[i])));
    result = json_with(result, "state", json_string(json_text_at(status, "storage.state")));

    enum exit_code code = command_print(invocation, result, describe_end);
    bool damaged = json_count_at(progress, "unrepairable_blocks") > 0;
    return code == EXIT_DONE && damaged ? EXIT_DAMAGE : code;
}

static enum exit_code run_pass(const struct invocation *invocation, const struct pass *pass,
                               const struct buf *form)
{
    struct answer answer;
    struct question question = {.path = pass->route, .form = form, .changes = true};
    if (!remote_ask(invocation->config, &question, &answer))
        return remote_fail(invocation, &answer);
    bool started = json_flag_at(answer.json, "started");
    uint64_t completed = json_count_at(answer.json, "completed");
    json_decref(answer.json);
    if (invocation->flags & OPTION_NO_WAIT)
        return command_print(invocation, begin_result(pass, started, false), describe_start);

    if (!started && !(invocation->flags & OPTION_JSON))
        fprintf(stderr, "Following the %s that is running already.\n", pass->name);
    if (!follow(invocation, pass, completed, &answer))
        return command_fail(invocation, answer.code, "lost sight of the %s: %s", pass->name,
                            answer.error);
    enum exit_code code;
    if (json_count_at(json_at(answer.json, pass->status_path), "completed") > completed)
        code = report_end(invocation, pass, started, answer.json);
    else
        code =
            command_fail(invocation, EXIT_FAILED,
                         "the %s stopped before its end, and the storage is %s. The server's log "
                         "says why.",
                         pass->name, json_text_at(answer.json, "storage.state"));
    json_decref(answer.json);
    return code;
}

enum exit_code command_scrub(const struct invocation *invocation)
{
    return run_pass(invocation, &scrub, NULL);
}

/*
 * Resolves the directory, but not the last name: that need not exist yet, and if it is a link, as
 * under /dev/disk/by-id, then it is the name that will outlast a reboot.
 */
static bool make_absolute(const char *path, char absolute[PATH_MAX])
{
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    char directory[PATH_MAX], resolved[PATH_MAX];
    errno = ENAMETOOLONG;
    if (!str_copy(directory, sizeof directory,
                  slash ? (struct str){path, (size_t)(name - path)} : STR(".")) ||
        !realpath(directory, resolved))
        return false;
    errno = ENAMETOOLONG;
    return snprintf(absolute, PATH_MAX, "%s/%s", resolved[1] ? resolved : "", name) < PATH_MAX;
}

/* The configured spelling of a member or of the spare, which is what the server knows it by. */
static const char *find_configured(const struct config *config, const char *disk,
                                   const char *absolute)
{
    const struct disk_list *disks = &config->storage.disks;
    for (size_t i = 0; i <= disks->count; i++) {
        const char *path = i < disks->count ? disks->items[i].path : config->storage.spare.path;
        char other[PATH_MAX];
        if (path && (strcmp(path, disk) == 0 || nbd_url_same(path, disk) ||
                     (absolute && make_absolute(path, other) && strcmp(other, absolute) == 0)))
            return path;
    }
    return absolute;
}

enum exit_code command_rebuild(const struct invocation *invocation)
{
    const char *disk = invocation->arguments[0];
    if (disk[0] == '\0')
        return command_fail(invocation, EXIT_USAGE, "DISK is empty. See wisecache rebuild --help.");
    bool is_remote = nbd_url_is_meant(disk);
    const char *fault = is_remote ? nbd_url_parse(disk, &(struct nbd_url){0}) : NULL;
    if (fault)
        return command_fail(invocation, EXIT_USAGE, "cannot use %s: %s.", disk, fault);
    char absolute[PATH_MAX];
    int error = is_remote || make_absolute(disk, absolute) ? 0 : errno;
    const char *place = is_remote ? disk : absolute;
    const char *path = find_configured(invocation->config, disk, error ? NULL : place);
    if (!path)
        return command_fail(invocation, EXIT_FAILED, "cannot use the directory of %s: %s.", disk,
                            strerror(error));
    struct buf form = {0};
    params_write(&form, "disk", str_of(path));
    enum exit_code code = run_pass(invocation, &rebuild, &form);
    buf_free(&form);
    return code;
}
