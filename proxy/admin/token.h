/*
 * The secret that guards the admin port, kept in the state directory. Both functions wait for it.
 */
#pragma once

#include "base/str.h"

#define TOKEN_FILE "admin.token"

enum {
    TOKEN_LENGTH = 64 /* hexadecimal digits */
};

struct admin_token {
    char text[TOKEN_LENGTH + 1];
};

/* Returns 0, or an error number: EINVAL if the file holds something else. */
int token_read(struct admin_token *token, const char *state_dir);

/*
 * Keeps the token that is there if nobody else could have read it, and otherwise makes a new one.
 * If that can't be saved, it logs a warning: the token then holds, but nobody knows it.
 */
void token_establish(struct admin_token *token, const char *state_dir);

/* In constant time. */
bool token_matches(const struct admin_token *token, struct str offered);
