/* The input is what a client sends first. */
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "proxy/tls/hello.h"
#include "tests/fuzz/require.h"

/* From a copy of just that size, so that a read past its end shows. */
static enum hello_result read_exactly(struct hello *hello, struct str input)
{
    char *copy = malloc(input.len + !input.len);
    REQUIRE(copy);
    enum hello_result result = hello_read(hello, str_place(&(char *){copy}, input));
    free(copy);
    return result;
}

static void require_same(const struct hello *a, const struct hello *b)
{
    REQUIRE(strcmp(a->name, b->name) == 0 && memcmp(a->random, b->random, sizeof a->random) == 0);
    REQUIRE(a->is_obsolete == b->is_obsolete && a->speaks_http1 == b->speaks_http1 &&
            a->has_ech == b->has_ech);
}

/* However the bytes arrive, the first verdict is the last. */
static void check_prefixes(struct str input, enum hello_result result, const struct hello *whole)
{
    bool has_verdict = false;
    for (size_t size = 0; size < input.len; size += 1 + size / 4) {
        struct hello hello;
        enum hello_result early = read_exactly(&hello, str_take(input, size));
        REQUIRE(early == result || (early == HELLO_INCOMPLETE && !has_verdict));
        has_verdict = early != HELLO_INCOMPLETE;
        if (early == HELLO_DONE)
            require_same(&hello, whole);
    }
}

static bool has_extension(SSL *ssl, unsigned type, struct str *data)
{
    return SSL_client_hello_get0_ext(ssl, type, (const unsigned char **)&data->ptr, &data->len);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the type is OpenSSL's */
static int compare(SSL *ssl, int *alert, void *context)
{
    (void)alert;
    const struct hello *hello = context;
    const unsigned char *random;
    struct str data;
    REQUIRE(SSL_client_hello_get0_random(ssl, &random) == sizeof hello->random &&
            memcmp(random, hello->random, sizeof hello->random) == 0);
    REQUIRE(hello->is_obsolete == (SSL_client_hello_get0_legacy_version(ssl) < TLS1_2_VERSION));
    bool has_name = has_extension(ssl, TLSEXT_TYPE_server_name, &data);
    REQUIRE(str_equal(str_of(hello->name), has_name ? str_skip(data, 5) : STR("")));
    if (!has_extension(ssl, TLSEXT_TYPE_application_layer_protocol_negotiation, &data))
        REQUIRE(hello->speaks_http1);
    else if (hello->speaks_http1)
        REQUIRE(memmem(data.ptr, data.len, "\x08http/1.", 8));
    return SSL_CLIENT_HELLO_ERROR;
}

/* If OpenSSL takes it too, here or at the origin, it must find the same in it. */
static void check_against_openssl(struct str input, struct hello *hello)
{
    static SSL_CTX *context;
    if (!context)
        context = SSL_CTX_new(TLS_server_method());
    SSL_CTX_set_client_hello_cb(context, compare, hello);
    SSL *ssl = SSL_new(context);
    REQUIRE(ssl);
    SSL_set_bio(ssl, BIO_new_mem_buf(input.ptr, (int)input.len), BIO_new(BIO_s_null()));
    SSL_accept(ssl);
    SSL_free(ssl);
    ERR_clear_error();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct str input = {(const char *)data, size};
    struct hello hello;
    enum hello_result result = read_exactly(&hello, input);
    REQUIRE(result != HELLO_INCOMPLETE || size < HELLO_INPUT_MAX);
    check_prefixes(input, result, &hello);
    if (result != HELLO_DONE)
        return 0;
    struct str name = str_of(hello.name);
    REQUIRE(!has_control(name) && !strpbrk(hello.name, " \t:/@%*[]"));
    check_against_openssl(input, &hello);
    return 0;
}
