#include "proxy/client/htpasswd.h"

#include <crypt.h>
#include <sodium.h>
#include <stdlib.h>

#include "proxy/client/apr1.h"
#include "proxy/config/text.h"

enum {
    ERRORS_MAX = 20
};

static const struct hash_scheme {
    const char *prefix;
    size_t tail_length; /* of what follows the last '$' */
} schemes[] = {
    {"$2y$", 53}, {"$2b$", 53},      {"$2a$", 53}, /* bcrypt */
    {"$5$", 43},  {"$6$", 86},                     /* SHA-crypt */
    {"$y$", 43},                                   /* yescrypt */
    {"$1$", 22},  {APR1_PREFIX, 22},               /* MD5-crypt */
};

static bool is_apr1(const char *hash)
{
    return str_starts_with(str_of(hash), STR(APR1_PREFIX));
}

/* crypt_checksalt does not look at it. */
static bool has_sound_bcrypt_cost(struct str hash)
{
    uint64_t cost;
    return !str_starts_with(hash, STR("$2")) ||
           (str_to_number(str_take(str_skip(hash, 4), 2), &cost) && cost >= 4 && cost <= 31);
}

/* Returns NULL, or what is wrong with the password. */
static const char *judge_hash(const char *hash)
{
    for (const struct hash_scheme *scheme = schemes; scheme < schemes + COUNT_OF(schemes);
         scheme++) {
        if (!str_starts_with(str_of(hash), str_of(scheme->prefix)))
            continue;
        bool whole = strlen(strrchr(hash, '$') + 1) == scheme->tail_length &&
                     (is_apr1(hash) || crypt_checksalt(hash) != CRYPT_SALT_INVALID) &&
                     has_sound_bcrypt_cost(str_of(hash));
        return whole ? NULL : "has a damaged hash";
    }
    return str_starts_with(str_of(hash), STR("{SHA}"))
               ? "is hashed with SHA-1, which is not supported"
               : "is plain text, or hashed in a way that is not supported";
}

struct parser {
    struct htpasswd *file;
    const char *path;
    struct buf *errors;
    unsigned error_count;
};

/* Neither a hash nor a whole line is ever quoted: it could be a password. */
static void complain(struct parser *parser, const struct htpasswd_user *user, const char *before,
                     const char *after, const char *advice)
{
    if (++parser->error_count > ERRORS_MAX)
        return;
    buf_printf(parser->errors, "%s:%u: %s", parser->path, user->line, before);
    buf_add_printable(parser->errors, user->name, false);
    buf_printf(parser->errors, " %s. %s\n", after, advice);
}

static void parse_user(struct parser *parser, struct str line, unsigned number)
{
    static const char use_bcrypt[] = "Set it with `htpasswd -B FILE USER`.";
    struct htpasswd *file = parser->file;
    struct htpasswd_user user = {.line = number};
    bool well_formed = str_contains(line, ':');
    struct str name = str_trim(str_cut(&line, ':'));
    if (!well_formed || name.len == 0 || name.len > HTPASSWD_NAME_MAX) {
        complain(parser, &user, "expected user:hash,", "with a name of 1 to 127 bytes",
                 "Add users with `htpasswd -B FILE USER`.");
        return;
    }
    /* A third field, or a comment, may follow. */
    char *hash = file->text.ptr + (name.ptr - file->text.ptr);
    hash += strcspn(hash, ":") + 1;
    hash += strspn(hash, " \t");
    hash[strcspn(hash, ":# \t\r\n")] = '\0';

    user.name = name;
    user.hash = hash;
    const char *cause = judge_hash(hash);
    if (cause)
        complain(parser, &user, "the password of ", cause, use_bcrypt);
    else
        file->users[file->count++] = user;
}

static int compare_names(const void *left, const void *right)
{
    struct str a = ((const struct htpasswd_user *)left)->name;
    struct str b = ((const struct htpasswd_user *)right)->name;
    if (a.len != b.len)
        return a.len < b.len ? -1 : 1;
    return memcmp(a.ptr, b.ptr, a.len);
}

static void refuse_duplicates(struct parser *parser)
{
    const struct htpasswd_user *users = parser->file->users;
    for (size_t i = 1; i < parser->file->count; i++) {
        const struct htpasswd_user *a = &users[i - 1], *b = &users[i];
        if (str_equal(a->name, b->name))
            complain(parser, a->line > b->line ? a : b, "the user ", "is listed twice",
                     "Remove one of the lines.");
    }
}

static bool parse(struct parser *parser)
{
    struct htpasswd *file = parser->file;
    struct str rest = buf_str(&file->text), line;
    for (unsigned number = 1; text_next_line(&rest, &line); number++) {
        if (line.len > 0 && line.ptr[0] != '#')
            parse_user(parser, line, number);
    }
    qsort(file->users, file->count, sizeof *file->users, compare_names);
    refuse_duplicates(parser);

    if (parser->error_count > ERRORS_MAX)
        buf_printf(parser->errors, "%s: and %u more errors\n", parser->path,
                   parser->error_count - ERRORS_MAX);
    if (parser->error_count == 0 && file->count == 0)
        buf_printf(parser->errors, "%s: it has no users. Add one with `htpasswd -B FILE USER`.\n",
                   parser->path);
    return parser->error_count == 0 && file->count > 0;
}

bool htpasswd_load(struct htpasswd *file, const char *path, struct buf *errors)
{
    const size_t shortest_entry = 25; /* no scheme's hash is shorter */
    *file = (struct htpasswd){0};
    const char *problem = text_read(&file->text, path, HTPASSWD_MEBIBYTES_MAX);
    if (!problem && buf_terminated(&file->text))
        file->users = calloc(file->text.len / shortest_entry + 1, sizeof *file->users);
    if (!file->users)
        buf_printf(errors, "%s: cannot read it: %s. Check proxy.auth_file.\n", path,
                   problem ? problem : "out of memory");
    else if (parse(&(struct parser){.file = file, .path = path, .errors = errors}))
        return true;
    htpasswd_free(file);
    return false;
}

void htpasswd_free(struct htpasswd *file)
{
    free(file->users);
    buf_free(&file->text);
    *file = (struct htpasswd){0};
}

const struct htpasswd_user *htpasswd_find(const struct htpasswd *file, struct str name)
{
    struct htpasswd_user wanted = {.name = name};
    return bsearch(&wanted, file->users, file->count, sizeof wanted, compare_names);
}

static void write_crypt(struct buf *out, const char *password, const char *setting)
{
    struct crypt_data scratch = {0};
    const char *hash = crypt_rn(password, setting, &scratch, sizeof scratch);
    buf_add(out, str_of(hash ? hash : ""));
    sodium_memzero(&scratch, sizeof scratch);
}

bool htpasswd_matches(const struct htpasswd_user *user, const char *password)
{
    struct buf hash = {0};
    if (is_apr1(user->hash))
        apr1_write(&hash, str_of(password), str_of(user->hash));
    else
        write_crypt(&hash, password, user->hash);
    bool matches = !hash.failed && hash.len == strlen(user->hash) &&
                   sodium_memcmp(hash.ptr, user->hash, hash.len) == 0;
    buf_free(&hash);
    return matches;
}
