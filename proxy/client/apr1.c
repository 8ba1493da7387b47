#include "proxy/client/apr1.h"

#include <openssl/evp.h>

enum {
    MD5_SIZE = 16,
    SALT_MAX = 8,
    ROUNDS = 1000,
};

struct md5 {
    EVP_MD_CTX *context;
    bool is_sound;
    unsigned char last[MD5_SIZE]; /* the digest that was finished last */
};

static void add(struct md5 *md5, struct str bytes)
{
    md5->is_sound = md5->is_sound && EVP_DigestUpdate(md5->context, bytes.ptr, bytes.len);
}

/* Also starts the next digest. */
static void finish(struct md5 *md5)
{
    md5->is_sound = md5->is_sound && EVP_DigestFinal_ex(md5->context, md5->last, NULL) &&
                    EVP_DigestInit_ex(md5->context, NULL, NULL);
}

static void stir(struct md5 *md5, struct str password, struct str salt)
{
    const struct str last = {(const char *)md5->last, MD5_SIZE};
    add(md5, password), add(md5, salt), add(md5, password);
    finish(md5);

    add(md5, password), add(md5, STR(APR1_PREFIX)), add(md5, salt);
    for (size_t done = 0; done < password.len; done += MD5_SIZE)
        add(md5, str_take(last, password.len - done));
    for (size_t bits = password.len; bits > 0; bits >>= 1)
        add(md5, (struct str){bits & 1 ? "" : password.ptr, 1});
    finish(md5);

    for (unsigned round = 0; round < ROUNDS; round++) {
        add(md5, round % 2 ? password : last);
        add(md5, round % 3 ? salt : STR(""));
        add(md5, round % 7 ? password : STR(""));
        add(md5, round % 2 ? last : password);
        finish(md5);
    }
}

/* Six bits to a character, the lowest first. */
static void write_digest(struct buf *out, const unsigned char digest[MD5_SIZE])
{
    static const char digits[] = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    static const uint8_t order[MD5_SIZE] = {12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11};
    unsigned bits = 0, count = 0;
    for (size_t i = 0; i < MD5_SIZE; i++) {
        bits |= (unsigned)digest[order[i]] << count;
        for (count += 8; count >= 6; count -= 6, bits >>= 6)
            buf_add_char(out, digits[bits % 64]);
    }
    buf_add_char(out, digits[bits]);
}

void apr1_write(struct buf *out, struct str password, struct str setting)
{
    struct str rest = str_skip(setting, strlen(APR1_PREFIX));
    struct str salt = str_take(str_cut(&rest, '$'), SALT_MAX);
    struct md5 md5 = {.context = EVP_MD_CTX_new()};
    md5.is_sound = md5.context && EVP_DigestInit_ex(md5.context, EVP_md5(), NULL);
    stir(&md5, password, salt);
    EVP_MD_CTX_free(md5.context);
    buf_printf(out, APR1_PREFIX "%.*s$", STR_ARGS(salt));
    write_digest(out, md5.last);
    out->failed |= !md5.is_sound;
}
