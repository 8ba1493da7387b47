#include "proxy/admin/token.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proxy/log/log.h"

static bool make_path(char path[PATH_MAX], const char *state_dir, const char *suffix)
{
    return snprintf(path, PATH_MAX, "%s/" TOKEN_FILE "%s", state_dir, suffix) < PATH_MAX;
}

int token_read(struct admin_token *token, const char *state_dir)
{
    char path[PATH_MAX], text[TOKEN_LENGTH + 4] = "";
    if (!make_path(path, state_dir, ""))
        return ENAMETOOLONG;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return errno;
    int error = read(fd, text, sizeof text - 1) < 0 ? errno : 0;
    close(fd);
    if (error)
        return error;
    if (strspn(text, "0123456789abcdef") != TOKEN_LENGTH || strcspn(text, "\r\n") != TOKEN_LENGTH)
        return EINVAL;
    str_copy(token->text, sizeof token->text, (struct str){text, TOKEN_LENGTH});
    return 0;
}

static bool is_private(const char *state_dir)
{
    char path[PATH_MAX];
    struct stat file;
    return make_path(path, state_dir, "") && lstat(path, &file) == 0 && S_ISREG(file.st_mode) &&
           file.st_uid == geteuid() && (file.st_mode & (S_IRWXG | S_IRWXO)) == 0;
}

/* By renaming, so that no reader sees half of it, and no link that is in its place is followed. */
static int save(const struct admin_token *token, const char *state_dir)
{
    char path[PATH_MAX], draft[PATH_MAX], line[TOKEN_LENGTH + 2];
    if (!make_path(path, state_dir, "") || !make_path(draft, state_dir, ".XXXXXX"))
        return ENAMETOOLONG;
    int fd = mkostemp(draft, O_CLOEXEC); /* with mode 0600 */
    if (fd < 0)
        return errno;
    int length = snprintf(line, sizeof line, "%s\n", token->text);
    errno = ENOSPC; /* which a short write does not say */
    int error = write(fd, line, (size_t)length) == length && rename(draft, path) == 0 ? 0 : errno;
    close(fd);
    if (error)
        unlink(draft);
    return error;
}

void token_establish(struct admin_token *token, const char *state_dir)
{
    int found = token_read(token, state_dir);
    if (found == 0 && is_private(state_dir))
        return;
    unsigned char secret[TOKEN_LENGTH / 2];
    randombytes_buf(secret, sizeof secret);
    sodium_bin2hex(token->text, sizeof token->text, secret, sizeof secret);

    int error = save(token, state_dir);
    if (error)
        log_warning("cannot write %s/" TOKEN_FILE ": %s. Commands that change anything will be "
                    "refused: check storage.state_dir and restart.",
                    state_dir, strerror(error));
    else if (found != ENOENT)
        log_warning("%s/" TOKEN_FILE " was damaged or not private, and has been replaced. Renew "
                    "any copy of it.",
                    state_dir);
}

bool token_matches(const struct admin_token *token, struct str offered)
{
    return offered.len == TOKEN_LENGTH && sodium_memcmp(offered.ptr, token->text, offered.len) == 0;
}
