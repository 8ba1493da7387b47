#include "proxy/config/credentials.h"

#include <ctype.h>
#include <errno.h>
#include <jansson.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/config/loader.h"
#include "proxy/config/text.h"

enum {
    PEM_FILE_MAX = 1024 * 1024
};

#define FILE_FOR(key, member)                                                                      \
#key, offsetof(struct config, cluster.key), offsetof(struct config, cluster.member)

static const struct credential {
    const char *key;
    size_t path_at, contents_at;
    size_t size_max;
    bool is_text;
    const char *must_hold, *advice;
} credentials[] = {
    {FILE_FOR(secret_file, secret), CONFIG_SECRET_MAX, false, "",
     "Make one with (umask 077; openssl rand -hex 32 >FILE), and give every node a copy"},
    {FILE_FOR(etcd_password_file, etcd_password), CONFIG_SECRET_MAX, true, "",
     "Write the password of etcd_user into it, and nothing else"},
    {FILE_FOR(etcd_ca_file, etcd_ca), PEM_FILE_MAX, false, "CERTIFICATE-----",
     "It must hold PEM certificates"},
    {FILE_FOR(etcd_cert_file, etcd_cert), PEM_FILE_MAX, false, "CERTIFICATE-----",
     "It must hold a PEM certificate"},
    {FILE_FOR(etcd_key_file, etcd_key), PEM_FILE_MAX, false, "PRIVATE KEY-----",
     "It must hold a PEM key without a passphrase"},
};

static const char *path_of(const struct credential *credential, const struct config *config)
{
    return *(char *const *)((const char *)config + credential->path_at);
}

static struct str *contents_of(const struct credential *credential, const struct config *config)
{
    return (struct str *)((char *)config + credential->contents_at);
}

/* Reads up to one byte more than `size_max`. Returns 0, or an errno. */
static int read_bytes(struct buf *bytes, const char *path, size_t size_max)
{
    if (!buf_reserve(bytes, size_max + 1))
        return ENOMEM;
    FILE *file = fopen(path, "rbe");
    if (!file)
        return errno;
    bytes->len = fread(bytes->ptr, 1, size_max + 1, file);
    int error = ferror(file) ? errno : 0;
    fclose(file);
    return error;
}

/* Leaves out what editors add. Random bytes are a good secret too, so no text is required. */
static struct str essence_of(struct buf *bytes)
{
    struct str text = buf_str(bytes);
    if (str_starts_with(text, STR("\xFF\xFE")) || str_starts_with(text, STR("\xFE\xFF")) ||
        str_starts_with(text, STR("\0\0\xFE\xFF"))) {
        struct buf decoded = {0};
        buf_add(&decoded, text);
        if (!decoded.failed && !text_decode(&decoded)) {
            buf_clear(bytes);
            buf_add(bytes, buf_str(&decoded));
        }
        buf_free(&decoded);
        text = buf_str(bytes);
    }
    if (str_starts_with(text, STR("\xEF\xBB\xBF")))
        text = str_skip(text, 3);
    while (text.len > 0 && isspace((unsigned char)text.ptr[0]))
        text = str_skip(text, 1);
    while (text.len > 0 && isspace((unsigned char)text.ptr[text.len - 1]))
        text.len--;
    return text;
}

/* By the rules of JSON, in which it will be sent. */
static bool is_utf8(struct str text)
{
    json_t *string = json_stringn(text.ptr, text.len);
    bool is_valid = string != NULL;
    json_decref(string);
    return is_valid;
}

/* Returns NULL, or what is wrong. */
static const char *keep(const struct credential *credential, struct buf *bytes, struct str *kept)
{
    struct str text = essence_of(bytes);
    if (text.len == 0)
        return "it is empty";
    if (!memmem(text.ptr, text.len, credential->must_hold, strlen(credential->must_hold)))
        return "it holds something else";
    if (credential->is_text && !is_utf8(text))
        return "it is not UTF-8";
    char *copy = malloc(text.len);
    if (!copy)
        return "out of memory";
    *kept = str_place(&copy, text);
    return NULL;
}

static void read_credential(struct loader *loader, const struct credential *credential)
{
    struct config *config = loader->config;
    const char *path = path_of(credential, config);
    struct buf bytes = {0};
    char excess[64];
    snprintf(excess, sizeof excess, "it is longer than %zu bytes", credential->size_max);

    int error = read_bytes(&bytes, path, credential->size_max);
    const char *problem = NULL;
    if (error != 0)
        problem = error == EACCES ? NULL : strerror(error); /* see config_has_credentials */
    else if (bytes.len > credential->size_max)
        problem = excess;
    else
        problem = keep(credential, &bytes, contents_of(credential, config));
    if (problem) {
        const struct setting *setting = settings_find("cluster", str_of(credential->key));
        const struct setting_source *source = &loader->sources.of[setting - settings];
        loader->report.place = source->layer == LAYER_DEFAULT ? loader->cluster : source->place;
        report_error(&loader->report, "cluster.%s: cannot use %s: %s. %s", credential->key, path,
                     problem, credential->advice);
    }
    if (bytes.len > 0)
        sodium_memzero(bytes.ptr, bytes.len);
    buf_free(&bytes);
}

void loader_read_credentials(struct loader *loader)
{
    for (size_t i = 0; i < COUNT_OF(credentials) && loader->config->cluster.is_on; i++) {
        if (path_of(&credentials[i], loader->config))
            read_credential(loader, &credentials[i]);
    }
}

bool config_has_credentials(const struct config *config, struct buf *errors)
{
    bool has_all = true;
    for (size_t i = 0; i < COUNT_OF(credentials) && config->cluster.is_on; i++) {
        const char *path = path_of(&credentials[i], config);
        if (!path || contents_of(&credentials[i], config)->len > 0)
            continue;
        buf_printf(errors, "cluster.%s: this user may not read ", credentials[i].key);
        buf_add_printable(errors, str_of(path), false);
        buf_add(errors, STR(". Run as root, or change the file's owner\n"));
        has_all = false;
    }
    return has_all;
}

bool config_credential_at(const struct config *config, size_t index, struct config_credential *file)
{
    if (index >= COUNT_OF(credentials))
        return false;
    const char *path = path_of(&credentials[index], config);
    *file = (struct config_credential){str_of(path ? path : ""),
                                       *contents_of(&credentials[index], config)};
    return true;
}

void config_inherit_credential(struct config *config, struct config_credential file)
{
    struct config_credential own;
    for (size_t i = 0; config->cluster.is_on && config_credential_at(config, i, &own); i++) {
        bool is_wanted = own.contents.len == 0 && str_equal(own.path, file.path);
        char *copy = is_wanted ? malloc(file.contents.len) : NULL;
        if (copy)
            *contents_of(&credentials[i], config) = str_place(&copy, file.contents);
    }
}

void credentials_forget(struct config *config)
{
    for (size_t i = 0; i < COUNT_OF(credentials); i++)
        *contents_of(&credentials[i], config) = (struct str){0};
}

static void release(struct str *contents)
{
    if (contents->len > 0)
        sodium_memzero((char *)contents->ptr, contents->len);
    free((char *)contents->ptr);
}

void credentials_free(struct config *config)
{
    for (size_t i = 0; i < COUNT_OF(credentials); i++)
        release(contents_of(&credentials[i], config));
}

void credentials_carry_over(struct config *fresh, const struct config *running, struct buf *changed)
{
    for (const struct credential *c = credentials; c < credentials + COUNT_OF(credentials); c++) {
        struct str *now = contents_of(c, fresh), before = *contents_of(c, running);
        if (now->len > 0 && before.len > 0 && !str_equal(*now, before) &&
            strcmp(path_of(c, fresh), path_of(c, running)) == 0)
            buf_printf(changed, "cluster.%s\n", c->key);
        release(now);
        *now = before;
    }
}
