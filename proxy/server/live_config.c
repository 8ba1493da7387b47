#include "proxy/server/live_config.h"

#include <errno.h>
#include <sys/stat.h>

#include "proxy/config/carry_over.h"

static bool open_auth(struct live_config *live, struct buf *errors)
{
    const char *path = live->config->proxy.auth_file;
    return !path || (live->auth = auth_load(path, errors));
}

static bool open_trust(struct live_config *live, struct buf *errors)
{
    live->trust = trust_load(live->config, errors);
    return live->trust != NULL;
}

static bool open_terminator(struct live_config *live, struct buf *errors)
{
    return live->config->https.listen.count == 0 ||
           (live->terminator = terminator_load(live->config, errors));
}

static bool open_log(struct live_config *live, struct buf *errors)
{
    const char *path = live->config->log.access;
    if (!path || (live->access_log = access_log_from_config(live->config)))
        return true;
    buf_printf(errors, "cannot open %s: %s. Check log.access.\n", path, strerror(errno));
    return false;
}

bool live_config_open(struct live_config *live, const struct config *config, struct buf *errors)
{
    *live = (struct live_config){.config = config};
    return open_auth(live, errors) && open_trust(live, errors) && open_terminator(live, errors) &&
           open_log(live, errors);
}

static bool logs_alike(const struct config *a, const struct config *b)
{
    return a->log.access && b->log.access && strcmp(a->log.access, b->log.access) == 0 &&
           a->log.format == b->log.format && a->log.queries == b->log.queries;
}

/* A pipe would now read as empty, and so would put the defaults in force. */
bool config_origin_is_rereadable(const struct config_origin *origin, struct buf *errors)
{
    const char *path = origin->path;
    struct stat file;
    if (!path || stat(path, &file) != 0 || S_ISREG(file.st_mode))
        return true;
    buf_printf(errors,
               "%s: only a regular file can be read again; stop and start the server instead\n",
               path);
    return false;
}

bool live_config_open_next(struct live_config *next, const struct live_config *running,
                           const struct config_origin *origin, struct reload_report *report)
{
    struct buf *errors = &report->errors;
    if (!config_origin_is_rereadable(origin, errors))
        return false;
    struct config *config =
        config_load(origin->path, origin->overrides, origin->override_count, errors);
    if (!config)
        return false;
    bool is_complete =
        config_carry_over(config, running->config, &report->applied, &report->needs_restart);
    if (!is_complete)
        buf_add(errors, STR("out of memory\n"));

    *next = (struct live_config){.config = config, .reloaded = config};
    if (logs_alike(config, running->config))
        next->access_log = running->access_log;
    if (is_complete && open_auth(next, errors) && open_trust(next, errors) &&
        open_terminator(next, errors) && (next->access_log || open_log(next, errors)))
        return true;
    live_config_close(next, running);
    buf_clear(&report->applied);
    buf_clear(&report->needs_restart);
    return false;
}

void live_config_close(struct live_config *live, const struct live_config *survivor)
{
    if (!survivor || survivor->access_log != live->access_log)
        access_log_close(live->access_log);
    auth_free(live->auth);
    trust_release(live->trust);
    terminator_release(live->terminator);
    config_free_reloaded(live->reloaded);
}
