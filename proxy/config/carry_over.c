#include "proxy/config/carry_over.h"

#include "proxy/config/credentials.h"
#include "proxy/config/types.h"
#include "proxy/rules/rule.h"

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static bool same_value(const struct setting *setting, const void *a, const void *b)
{
    if (setting_is_zeroed(setting, a) && setting_is_zeroed(setting, b))
        return true;
    struct buf first = {0}, second = {0};
    setting_write(setting, a, &first);
    setting_write(setting, b, &second);
    bool is_same = !first.failed && !second.failed && str_equal(buf_str(&first), buf_str(&second));
    buf_free(&first);
    buf_free(&second);
    return is_same;
}

/* The parent's password is never written, so the texts don't show a new one. */
static bool same_key(const struct setting *setting, const struct config *a, const struct config *b)
{
    return same_value(setting, a, b) &&
           (setting->type != &type_parent ||
            same_text(a->origin.parent.authorization, b->origin.parent.authorization));
}

static bool same_hosts(const struct domains *a, const struct domains *b)
{
    struct domain first, second;
    size_t in_a = 0, in_b = 0;
    while (domains_next(a, &in_a, &first)) {
        if (!domains_next(b, &in_b, &second) || first.scope != second.scope ||
            !str_equal((struct str){first.name, first.len}, (struct str){second.name, second.len}))
            return false;
    }
    return !domains_next(b, &in_b, &second);
}

static bool same_files(const struct host_files *a, const struct host_files *b)
{
    return same_hosts(a->hosts, b->hosts) && same_hosts(a->exceptions, b->exceptions);
}

static bool same_rule(const struct rule *a, const struct rule *b)
{
    for (size_t i = 0; i < setting_count; i++) {
        const struct setting *setting = &settings[i];
        if (setting_is_for_rules(setting) &&
            (setting_is_zeroed(setting, a) != setting_is_zeroed(setting, b) ||
             !same_value(setting, a, b)))
            return false;
    }
    return same_text(a->name, b->name) && same_files(&a->host_file, &b->host_file) &&
           same_files(&a->except_host_file, &b->except_host_file);
}

static bool same_rules(const struct rules *a, const struct rules *b)
{
    bool are_same = a->count == b->count;
    for (size_t i = 0; are_same && i < a->count; i++)
        are_same = same_rule(a->items[i], b->items[i]);
    return are_same;
}

static bool copy_disk(struct store_disk *copy, struct store_disk disk)
{
    *copy = (struct store_disk){disk.path ? strdup(disk.path) : NULL, disk.size};
    return copy->path || !disk.path;
}

/* A reload changes the disks of a store, but neither opens nor closes one. */
static bool keep_disks(struct config *fresh, const struct config *running,
                       struct buf *needs_restart)
{
    static const char *const names[] = {"disk", "spare"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const struct setting *setting = settings_find("storage", str_of(names[i]));
        if (!same_key(setting, fresh, running))
            buf_printf(needs_restart, "storage.%s\n", names[i]);
        setting_clear(setting, fresh);
    }
    bool is_copied = copy_disk(&fresh->storage.spare, running->storage.spare);
    fresh->storage.disks.count = running->storage.disks.count;
    for (size_t i = 0; i < running->storage.disks.count; i++)
        is_copied &= copy_disk(&fresh->storage.disks.items[i], running->storage.disks.items[i]);
    return is_copied;
}

bool config_carry_over(struct config *fresh, const struct config *running, struct buf *applied,
                       struct buf *needs_restart)
{
    if (fresh->cluster.is_on != running->cluster.is_on)
        buf_add(needs_restart, STR("cluster\n"));
    credentials_carry_over(fresh, running, needs_restart);
    bool has_memory = (fresh->storage.disks.count == 0) == (running->storage.disks.count == 0) ||
                      keep_disks(fresh, running, needs_restart);
    for (const struct setting *setting = settings; setting < settings + setting_count; setting++) {
        if (has_memory && setting_is_in_force(setting, fresh) &&
            setting_is_in_force(setting, running) && !same_key(setting, fresh, running))
            buf_printf(setting_is_live(setting) ? applied : needs_restart, "%s.%s\n",
                       setting->section, setting->name);
        if (setting_is_live(setting))
            continue;
        setting_clear(setting, fresh);
        memcpy((char *)fresh + setting->offset, (const char *)running + setting->offset,
               setting->size);
    }
    fresh->cluster.is_on = running->cluster.is_on;
    if (!same_rules(fresh->rules, running->rules))
        buf_add(applied, STR("rules\n"));
    if (!same_rules(fresh->limits, running->limits))
        buf_add(applied, STR("limits\n"));
    return has_memory;
}

void config_free_reloaded(struct config *config)
{
    if (!config)
        return;
    credentials_forget(config);
    for (size_t i = 0; i < setting_count; i++) {
        if (!setting_is_live(&settings[i]))
            memset((char *)config + settings[i].offset, 0, settings[i].size);
    }
    config_free(config);
}
