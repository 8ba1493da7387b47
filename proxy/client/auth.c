/*
 * A password hash takes milliseconds by design, so it runs on libuv's thread pool, and only until
 * it has been accepted once: each user has one slot for a keyed digest of the credentials that were
 * accepted last. A slot is read without a lock, since half an update matches nothing.
 */
#include "proxy/client/auth.h"

#include <crypt.h>
#include <sodium.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/hash.h"
#include "proxy/client/htpasswd.h"

_Static_assert((int)HTPASSWD_NAME_MAX < (int)AUTH_USER_MAX, "every name must fit");

struct login_digest {
    uint64_t halves[2];
};

struct cached_login {
    _Atomic uint64_t halves[2];
};

struct auth {
    struct htpasswd file;
    struct cached_login *logins; /* one for each user */
    unsigned char key[crypto_shorthash_siphashx24_KEYBYTES];
    atomic_uint waiting;
    atomic_uint references; /* the loader's, and one for each check */
};

/* What a client says of itself. */
struct login_attempt {
    const struct htpasswd_user *user; /* NULL if there is no such user */
    struct login_digest digest;
    size_t name_length;
    char text[AUTH_USER_MAX + CRYPT_MAX_PASSPHRASE_SIZE]; /* "name:password" */
};

struct auth_check {
    uv_work_t work;
    struct auth *auth;
    struct task *waiter; /* NULL once abandoned */
    struct login_attempt attempt;
    bool accepted; /* the pool's until `finished` */
    bool finished;
};

struct auth *auth_load(const char *path, struct buf *errors)
{
    struct htpasswd file;
    if (!htpasswd_load(&file, path, errors))
        return NULL;
    struct auth *auth = calloc(1, sizeof *auth);
    struct cached_login *logins = calloc(file.count, sizeof *logins);
    if (!auth || !logins) {
        buf_printf(errors, "%s: there is not enough memory to load it\n", path);
        htpasswd_free(&file);
        free(logins);
        free(auth);
        return NULL;
    }
    auth->file = file;
    auth->logins = logins;
    auth->references = 1;
    randombytes_buf(auth->key, sizeof auth->key);
    return auth;
}

void auth_free(struct auth *auth)
{
    if (!auth || atomic_fetch_sub(&auth->references, 1) > 1)
        return;
    htpasswd_free(&auth->file);
    free(auth->logins);
    free(auth);
}

static bool attempt_parse(struct login_attempt *attempt, const struct auth *auth,
                          struct str credentials)
{
    if (!str_equal_nocase(str_cut(&credentials, ' '), STR("Basic")))
        return false;
    struct str encoded = str_trim(credentials);
    size_t length;
    if (sodium_base642bin((unsigned char *)attempt->text, sizeof attempt->text - 1, encoded.ptr,
                          encoded.len, NULL, &length, NULL, sodium_base64_VARIANT_ORIGINAL) != 0)
        return false;
    attempt->text[length] = '\0';
    attempt->name_length = strcspn(attempt->text, ":");
    if (strlen(attempt->text) != length || attempt->name_length == length)
        return false;
    attempt->user = htpasswd_find(&auth->file, (struct str){attempt->text, attempt->name_length});
    crypto_shorthash_siphashx24((unsigned char *)attempt->digest.halves,
                                (const unsigned char *)attempt->text, length, auth->key);
    return true;
}

static struct cached_login *cached_login_of(const struct auth *auth,
                                            const struct htpasswd_user *user)
{
    return &auth->logins[user - auth->file.users];
}

static bool is_cached(const struct auth *auth, const struct login_attempt *attempt)
{
    if (!attempt->user)
        return false;
    struct cached_login *login = cached_login_of(auth, attempt->user);
    return ((login->halves[0] ^ attempt->digest.halves[0]) |
            (login->halves[1] ^ attempt->digest.halves[1])) == 0;
}

/* An unknown name always costs what one particular real user does, so time does not betray it. */
static const struct htpasswd_user *decoy_for(const struct auth *auth,
                                             const struct login_attempt *attempt)
{
    uint64_t pick = hash_text((struct str){attempt->text, attempt->name_length});
    return &auth->file.users[pick % auth->file.count];
}

static bool check_password(const struct auth *auth, const struct login_attempt *attempt)
{
    if (is_cached(auth, attempt)) /* to another connection, while this one waited */
        return true;
    const struct htpasswd_user *user = attempt->user ? attempt->user : decoy_for(auth, attempt);
    if (!htpasswd_matches(user, attempt->text + attempt->name_length + 1) || !attempt->user)
        return false;
    struct cached_login *login = cached_login_of(auth, user);
    login->halves[0] = attempt->digest.halves[0];
    login->halves[1] = attempt->digest.halves[1];
    return true;
}

static void check_free(struct auth_check *check)
{
    auth_free(check->auth);
    sodium_memzero(&check->attempt, sizeof check->attempt);
    free(check);
}

static void on_pool(uv_work_t *work)
{
    struct auth_check *check = CONTAINER_OF(work, struct auth_check, work);
    check->accepted = check_password(check->auth, &check->attempt);
}

static void on_finished(uv_work_t *work, int status)
{
    (void)status; /* only an abandoned check is cancelled */
    struct auth_check *check = CONTAINER_OF(work, struct auth_check, work);
    atomic_fetch_sub(&check->auth->waiting, 1);
    check->finished = true;
    if (check->waiter)
        task_post(check->waiter);
    else
        check_free(check);
}

static struct auth_check *check_start(struct auth *auth, const struct login_attempt *attempt,
                                      struct task *waiter)
{
    bool has_room = atomic_fetch_add(&auth->waiting, 1) < AUTH_WAITING_MAX;
    struct auth_check *check = has_room ? malloc(sizeof *check) : NULL;
    if (!check) {
        atomic_fetch_sub(&auth->waiting, 1);
        return NULL;
    }
    atomic_fetch_add(&auth->references, 1);
    *check = (struct auth_check){.auth = auth, .waiter = waiter, .attempt = *attempt};
    uv_queue_work(&waiter->loop->uv, &check->work, on_pool, on_finished);
    return check;
}

static enum auth_verdict admit(const struct login_attempt *attempt, char user[AUTH_USER_MAX])
{
    str_copy(user, AUTH_USER_MAX, attempt->user->name);
    return AUTH_ACCEPTED;
}

static enum auth_verdict collect(struct auth_check **check, char user[AUTH_USER_MAX])
{
    if (!(*check)->finished)
        return AUTH_PENDING;
    enum auth_verdict verdict = (*check)->accepted ? admit(&(*check)->attempt, user) : AUTH_DENIED;
    check_free(*check);
    *check = NULL;
    return verdict;
}

enum auth_verdict auth_verify(struct auth *auth, struct str credentials, struct auth_check **check,
                              struct task *waiter, char user[AUTH_USER_MAX])
{
    if (*check)
        return collect(check, user);
    struct login_attempt attempt;
    if (!attempt_parse(&attempt, auth, credentials))
        return AUTH_DENIED;
    if (is_cached(auth, &attempt))
        return admit(&attempt, user);
    *check = check_start(auth, &attempt, waiter);
    return *check ? AUTH_PENDING : AUTH_OVERLOADED;
}

void auth_abandon(struct auth_check *check)
{
    if (!check)
        return;
    if (check->finished) {
        check_free(check);
        return;
    }
    check->waiter = NULL;
    uv_cancel((uv_req_t *)&check->work);
}
