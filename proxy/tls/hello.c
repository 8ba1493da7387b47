/* OpenSSL shows a hello only in a handshake that it has begun, and may have refused by then. */
#include "proxy/tls/hello.h"

#include <openssl/ssl.h>

enum {
    MESSAGE_HEAD = 4,
    EXTENSION_ECH = 0xfe0d,
};

/* Reading past the end yields nothing, and sets the flag that all parts of a message share. */
struct hello_cursor {
    struct str rest;
    bool *is_short;
};

static struct str take(struct hello_cursor *in, size_t count)
{
    struct str bytes = str_take(in->rest, count);
    *in->is_short |= bytes.len < count;
    in->rest = str_skip(in->rest, count);
    return bytes;
}

static size_t take_number(struct hello_cursor *in, size_t width)
{
    struct str bytes = take(in, width);
    size_t number = 0;
    for (size_t i = 0; i < bytes.len; i++)
        number = number << 8 | (unsigned char)bytes.ptr[i];
    return number;
}

/* A run of bytes after its length. */
static struct hello_cursor take_vector(struct hello_cursor *in, size_t width)
{
    return (struct hello_cursor){take(in, take_number(in, width)), in->is_short};
}

static bool is_name_char(char c)
{
    c = ascii_lower(c);
    return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9') || c == '-' || c == '_' || c == '.';
}

/* A second name is refused, since the origin might go by the other one. */
static bool read_server_name(struct hello *hello, struct hello_cursor data)
{
    struct hello_cursor list = take_vector(&data, 2);
    size_t type = take_number(&list, 1);
    struct str name = take_vector(&list, 2).rest;
    for (size_t i = 0; i < name.len; i++) {
        if (!is_name_char(name.ptr[i]))
            return false;
    }
    return type == TLSEXT_NAMETYPE_host_name && name.len > 0 && list.rest.len == 0 &&
           data.rest.len == 0 && hello->name[0] == '\0' &&
           str_copy(hello->name, sizeof hello->name, name);
}

static bool offers_http1(struct hello_cursor data)
{
    for (struct hello_cursor list = take_vector(&data, 2); list.rest.len > 0;) {
        struct str protocol = take_vector(&list, 1).rest;
        if (str_equal(protocol, STR("http/1.1")) || str_equal(protocol, STR("http/1.0")))
            return true;
    }
    return false;
}

static bool read_extensions(struct hello *hello, struct hello_cursor list)
{
    while (list.rest.len > 0) {
        size_t type = take_number(&list, 2);
        struct hello_cursor data = take_vector(&list, 2);
        if (type == TLSEXT_TYPE_server_name && !read_server_name(hello, data))
            return false;
        if (type == TLSEXT_TYPE_application_layer_protocol_negotiation)
            hello->speaks_http1 = offers_http1(data);
        hello->has_ech |= type == EXTENSION_ECH;
    }
    return true;
}

static bool read_body(struct hello *hello, struct str body)
{
    bool is_short = false;
    struct hello_cursor in = {body, &is_short};
    *hello = (struct hello){.speaks_http1 = true};
    hello->is_obsolete = take_number(&in, 2) < TLS1_2_VERSION;
    str_place(&(char *){hello->random}, take(&in, sizeof hello->random));
    take_vector(&in, 1); /* the session's ID */
    take_vector(&in, 2); /* cipher suites */
    take_vector(&in, 1); /* compression methods */
    bool is_valid = in.rest.len == 0 || read_extensions(hello, take_vector(&in, 2));
    return is_valid && !is_short && in.rest.len == 0;
}

/* Adds the next record's contents, which may be any part of the message, at `*end`. */
static enum hello_result join_record(struct hello_cursor *in, char **end)
{
    if (in->rest.len > 0 && in->rest.ptr[0] != SSL3_RT_HANDSHAKE)
        return HELLO_INVALID;
    take(in, 1);
    size_t version = take_number(in, 2), length = take_number(in, 2);
    if (*in->is_short)
        return HELLO_INCOMPLETE;
    if (version >> 8 != SSL3_VERSION_MAJOR || length == 0 || length > SSL3_RT_MAX_PLAIN_LENGTH)
        return HELLO_INVALID;
    str_place(end, take(in, length));
    return *in->is_short ? HELLO_INCOMPLETE : HELLO_DONE;
}

static enum hello_result read_message(struct hello *hello, struct str joined)
{
    bool is_short = false;
    struct hello_cursor in = {joined, &is_short};
    if (take_number(&in, 1) != SSL3_MT_CLIENT_HELLO)
        return HELLO_INVALID;
    struct str body = take_vector(&in, MESSAGE_HEAD - 1).rest;
    if (is_short)
        return HELLO_INCOMPLETE;
    return read_body(hello, body) ? HELLO_DONE : HELLO_INVALID;
}

enum hello_result hello_read(struct hello *hello, struct str input)
{
    char joined[HELLO_INPUT_MAX], *end = joined;
    bool is_short = false;
    struct hello_cursor in = {str_take(input, HELLO_INPUT_MAX), &is_short};
    enum hello_result result;
    while ((result = join_record(&in, &end)) == HELLO_DONE) {
        result = read_message(hello, (struct str){joined, (size_t)(end - joined)});
        if (result != HELLO_INCOMPLETE)
            return result;
    }
    return input.len >= HELLO_INPUT_MAX ? HELLO_INVALID : result;
}
