#include "proxy/cluster/etcd/wire.h"

#include <sodium.h>

json_t *etcd_bytes(struct str bytes)
{
    struct buf text = {0};
    size_t size = sodium_base64_encoded_len(bytes.len, sodium_base64_VARIANT_ORIGINAL);
    if (!buf_reserve(&text, size))
        return NULL;
    sodium_bin2base64(text.ptr, size, (const unsigned char *)bytes.ptr, bytes.len,
                      sodium_base64_VARIANT_ORIGINAL);
    json_t *string = json_stringn_nocheck(text.ptr, size - 1);
    buf_free(&text);
    return string;
}

json_t *etcd_number(int64_t number)
{
    return json_sprintf("%lld", (long long)number);
}

json_t *etcd_folder(const char *folder)
{
    struct buf end = {0};
    buf_add(&end, str_take(str_of(folder), strlen(folder) - 1));
    buf_add_char(&end, '/' + 1);
    json_t *range = json_pack("{s:o, s:o}", "key", etcd_bytes(str_of(folder)), "range_end",
                              end.failed ? NULL : etcd_bytes(buf_str(&end)));
    buf_free(&end);
    return range;
}

json_t *etcd_put(const char *key, struct str value, int64_t lease)
{
    return json_pack("{s:{s:o, s:o, s:o}}", "request_put", "key", etcd_bytes(str_of(key)), "value",
                     etcd_bytes(value), "lease", etcd_number(lease));
}

static json_t *deletion(struct str key)
{
    return json_pack("{s:{s:o}}", "request_delete_range", "key", etcd_bytes(key));
}

json_t *etcd_delete(const char *key)
{
    return deletion(str_of(key));
}

json_t *etcd_delete_folder(const char *folder)
{
    return json_pack("{s:o}", "request_delete_range", etcd_folder(folder));
}

json_t *etcd_list(const char *folder, unsigned limit, bool with_values)
{
    json_t *range = json_with(etcd_folder(folder), "limit", etcd_number(limit));
    return json_pack("{s:o}", "request_range",
                     json_with(range, "keys_only", json_boolean(!with_values)));
}

json_t *etcd_count(const char *folder)
{
    return json_pack("{s:o}", "request_range",
                     json_with(etcd_folder(folder), "count_only", json_true()));
}

json_t *etcd_delete_if_unchanged(struct str key, int64_t revision)
{
    return json_pack("{s:o}", "request_txn",
                     etcd_transaction(json_pack("[o]", etcd_key_is_at(key, revision)),
                                      json_pack("[o]", deletion(key))));
}

static json_t *comparison(json_t *keys, const char *result, int64_t revision)
{
    keys = json_with(keys, "target", json_string("MOD"));
    keys = json_with(keys, "result", json_string(result));
    return json_with(keys, "mod_revision", etcd_number(revision));
}

json_t *etcd_key_is_at(struct str key, int64_t revision)
{
    return comparison(json_pack("{s:o}", "key", etcd_bytes(key)), "EQUAL", revision);
}

json_t *etcd_folder_is_no_newer(const char *folder, int64_t revision)
{
    return comparison(etcd_folder(folder), "LESS", revision + 1);
}

json_t *etcd_transaction(json_t *conditions, json_t *operations)
{
    return json_pack("{s:o, s:o}", "compare", conditions, "success", operations);
}

int64_t etcd_number_at(const json_t *object, const char *path)
{
    uint64_t number;
    bool is_sound = str_to_number(str_of(json_text_at(object, path)), &number) &&
                    number < INT64_MAX; /* so that there is a next one */
    return is_sound ? (int64_t)number : 0;
}

bool etcd_bytes_at(const json_t *object, const char *path, struct buf *out)
{
    const json_t *value = json_at(object, path);
    size_t length = json_string_length(value);
    buf_clear(out);
    return !value ||
           (json_is_string(value) && buf_reserve(out, length) &&
            sodium_base642bin((unsigned char *)out->ptr, length, json_string_value(value), length,
                              NULL, &out->len, NULL, sodium_base64_VARIANT_ORIGINAL) == 0);
}

const json_t *etcd_range_at(const json_t *reply, size_t operation)
{
    const json_t *range =
        json_at(json_array_get(json_at(reply, "responses"), operation), "response_range");
    const json_t *pairs = json_at(range, "kvs");
    return json_is_object(range) && (!pairs || json_is_array(pairs)) ? range : NULL;
}
