#include "proxy/server/live_config.h"

#include <errno.h>
#include <sys/stat.h>

#include "proxy/config/carry_over.h"

static bool open_auth(struct regime *regime, struct buf *errors)
{
    const char *path = regime->config->proxy.auth_file;
    return !path || (regime->auth = auth_load(path, errors));
}

static bool open_trust(struct regime *regime, struct buf *errors)
{
    regime->trust = trust_load(regime->config->origin.ca_file, errors);
    return regime->trust != NULL;
}

static bool open_log(struct regime *regime, struct buf *errors)
{
    const char *path = regime->config->log.access;
    if (!path || (regime->access_log = access_log_from_config(regime->config)))
        return true;
    buf_printf(errors, "cannot open %s: %s. Check log.access.\n", path, strerror(errno));
    return false;
}

bool regime_open(struct regime *regime, const struct config *config, struct buf *errors)
{
    *regime = (struct regime){.config = config};
    return open_auth(regime, errors) && open_trust(regime, errors) && open_log(regime, errors);
}

static bool logs_alike(const struct config *a, const struct config *b)
{
    return a->log.access && b->log.access && strcmp(a->log.access, b->log.access) == 0 &&
           a->log.format == b->log.format && a->log.queries == b->log.queries;
}

/* A pipe would now read as empty, and so would put the defaults in force. */
static bool can_be_read_again(const char *path, struct buf *errors)
{
    struct stat file;
    if (!path || stat(path, &file) != 0 || S_ISREG(file.st_mode))
        return true;
    buf_printf(errors, "%s: only a regular file can be read again; restart instead\n", path);
    return false;
}

bool regime_open_next(struct regime *next, const struct regime *running,
                      const struct config_origin *origin, struct reload_report *report)
{
    struct buf *errors = &report->errors;
    if (!can_be_read_again(origin->path, errors))
        return false;
    struct config *config =
        config_load(origin->path, origin->overrides, origin->override_count, errors);
    if (!config)
        return false;
    config_carry_over(config, running->config, &report->applied, &report->needs_restart);

    *next = (struct regime){.config = config, .reloaded = config};
    if (logs_alike(config, running->config))
        next->access_log = running->access_log;
    if (open_auth(next, errors) && open_trust(next, errors) &&
        (next->access_log || open_log(next, errors)))
        return true;
    regime_close(next, running);
    buf_clear(&report->applied);
    buf_clear(&report->needs_restart);
    return false;
}

void regime_close(struct regime *regime, const struct regime *survivor)
{
    if (!survivor || survivor->access_log != regime->access_log)
        access_log_close(regime->access_log);
    auth_free(regime->auth);
    trust_release(regime->trust);
    config_free_reloaded(regime->reloaded);
}
