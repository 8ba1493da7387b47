/* Runs a test in an empty working directory of its own. Include cmocka first. */
#pragma once

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/str.h"

#define test_in_folder(test) cmocka_unit_test_setup_teardown(test, folder_enter, folder_leave)

static inline int folder_enter(void **state)
{
    char path[] = "/tmp/wisecache-test-XXXXXX";
    if (!mkdtemp(path))
        return -1;
    *state = strdup(path);
    return chdir(path);
}

static inline int folder_remove_entry(const char *path, const struct stat *file, int type,
                                      struct FTW *walk)
{
    (void)file, (void)type, (void)walk;
    return remove(path);
}

static inline int folder_leave(void **state)
{
    int result = chdir("/") | nftw(*state, folder_remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    free(*state);
    return result;
}

static inline void folder_write(const char *name, struct str text)
{
    FILE *file = fopen(name, "w");
    assert_non_null(file);
    assert_int_equal(fwrite(text.ptr, 1, text.len, file), text.len);
    fclose(file);
}

/* Valid until the next call. A file that is not there reads as empty. */
static inline const char *folder_read(const char *name)
{
    static char text[64 * 1024];
    FILE *file = fopen(name, "r");
    text[file ? fread(text, 1, sizeof text - 1, file) : 0] = '\0';
    if (file)
        fclose(file);
    return text;
}
