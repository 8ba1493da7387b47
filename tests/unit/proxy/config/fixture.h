/* Loads configurations from text, in a scratch folder. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proxy/config/config.h"

#define FIXTURE_FILE "test.conf"
#define STRINGS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* A group's set-up and tear-down: between them, the working directory is an empty folder. */
int config_fixture_enter(void **state);
int config_fixture_leave(void **state);

/* The full path of a file of the repository, from whose root tests are started. */
const char *config_fixture_source(const char *path);

/* Creates the folders on the way too. */
void config_fixture_write(const char *path, struct str contents);

/* What the following return is valid until the next call of any. `overrides` may be NULL. */

/* Fails the test if the file is refused. */
const struct config *config_fixture_load_file(const char *path, const char *const *overrides);
const struct config *config_fixture_load(const char *text, const char *const *overrides);

/* The errors. Fails the test if the file is accepted. */
const char *config_fixture_refuse_file(const char *path, const char *const *overrides);
const char *config_fixture_refuse(const char *text, const char *const *overrides);

/* The effective settings of the configuration that was loaded last. */
const char *config_fixture_settings(void);

/* Applies the rules that were loaded last, and gives the key if `key` is not NULL. */
struct ruling config_fixture_apply(const char *url, const char **key);

void config_fixture_assert_has(const char *text, const char *part);
