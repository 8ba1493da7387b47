#include "tests/unit/proxy/config/fixture.h"

#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static char folder[] = "/tmp/wisecache-config-XXXXXX";
static char root[PATH_MAX];
static struct config *loaded;
static struct buf output;

int config_fixture_enter(void **state)
{
    (void)state;
    return getcwd(root, sizeof root) && mkdtemp(folder) ? chdir(folder) : -1;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

int config_fixture_leave(void **state)
{
    (void)state;
    config_free(loaded);
    buf_free(&output);
    return nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

const char *config_fixture_source(const char *path)
{
    static char full[2 * PATH_MAX];
    snprintf(full, sizeof full, "%s/%s", root, path);
    return full;
}

void config_fixture_write(const char *path, struct str contents)
{
    char parent[PATH_MAX];
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        str_copy(parent, sizeof parent, (struct str){path, (size_t)(slash - path)});
        mkdir(parent, 0700);
    }
    unlink(path); /* rewriting a file in place makes some file systems flush it */
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0600);
    assert_true(fd >= 0);
    assert_int_equal(write(fd, contents.ptr, contents.len), contents.len);
    close(fd);
}

static void load(const char *path, const char *const *overrides)
{
    size_t count = 0;
    while (overrides && overrides[count])
        count++;
    config_free(loaded);
    buf_clear(&output);
    loaded = config_load(path, overrides, count, &output);
    assert_int_equal(loaded != NULL, output.len == 0);
}

const struct config *config_fixture_load_file(const char *path, const char *const *overrides)
{
    load(path, overrides);
    assert_string_equal(buf_terminated(&output), "");
    return loaded;
}

const struct config *config_fixture_load(const char *text, const char *const *overrides)
{
    config_fixture_write(FIXTURE_FILE, str_of(text));
    return config_fixture_load_file(FIXTURE_FILE, overrides);
}

const char *config_fixture_refuse_file(const char *path, const char *const *overrides)
{
    load(path, overrides);
    if (loaded)
        fail_msg("%s was accepted", path);
    return buf_terminated(&output);
}

const char *config_fixture_refuse(const char *text, const char *const *overrides)
{
    config_fixture_write(FIXTURE_FILE, str_of(text));
    load(FIXTURE_FILE, overrides);
    if (loaded)
        fail_msg("this was accepted:\n%s\n%s", text, overrides ? overrides[0] : "");
    return buf_terminated(&output);
}

const char *config_fixture_settings(void)
{
    buf_clear(&output);
    config_write(&output, loaded);
    return buf_terminated(&output);
}

struct ruling config_fixture_apply(const char *url, const char **key)
{
    struct url parsed;
    const char *problem = url_parse(&parsed, str_of(url));
    if (problem)
        fail_msg("%s: %s", url, problem);
    buf_clear(&output);
    struct ruling ruling = rules_apply(loaded->rules, &parsed, &output);
    if (key)
        *key = buf_terminated(&output);
    return ruling;
}

void config_fixture_assert_has(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("expected \"%s\" in:\n%s", part, text);
}
