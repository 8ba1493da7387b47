#include "proxy/cluster/etcd/keys.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

struct etcd_key etcd_key_of(const char *prefix, const char *folder, const char *name)
{
    struct etcd_key key;
    snprintf(key.text, sizeof key.text, "%s/%s%s", prefix, folder, name);
    return key;
}

struct etcd_key etcd_key_of_handoff_folder(const char *prefix, const char *name)
{
    struct etcd_key key;
    snprintf(key.text, sizeof key.text, "%s/mail/%s/", prefix, name);
    return key;
}

struct etcd_key etcd_key_of_handoff(const char *prefix, const char *name, uint64_t hash)
{
    struct etcd_key key = etcd_key_of_handoff_folder(prefix, name);
    size_t length = strlen(key.text);
    snprintf(key.text + length, sizeof key.text - length, "%016" PRIx64, hash);
    return key;
}

bool etcd_key_read(struct str key, const char *prefix, const char *folder,
                   char name[NODE_NAME_MAX + 1])
{
    struct etcd_key start = etcd_key_of(prefix, folder, "");
    struct str rest = str_skip(key, strlen(start.text));
    return str_starts_with(key, str_of(start.text)) && etcd_name_is_valid(rest) &&
           str_copy(name, NODE_NAME_MAX + 1, rest);
}

bool etcd_name_is_valid(struct str name)
{
    for (size_t i = 0; i < name.len; i++) {
        if (!isalnum((unsigned char)name.ptr[i]) && !str_contains(STR("._-:[]"), name.ptr[i]))
            return false;
    }
    return name.len > 0 && name.len <= NODE_NAME_MAX;
}
