#include "proxy/cluster/etcd/changes.h"

#include <stdlib.h>

void etcd_changes_start(struct etcd_changes *changes, struct etcd_gateway *gateway,
                        int64_t revision)
{
    etcd_changes_stop(changes);
    json_t *range = etcd_folder(etcd_key_of(gateway->config->cluster.prefix, "", "").text);
    json_t *request = json_pack("{s:o}", "create_request",
                                json_with(range, "start_revision", etcd_number(revision + 1)));
    char *text = request ? json_dumps(request, JSON_COMPACT) : NULL;
    *changes = (struct etcd_changes){
        .is_running = true,
        .url = gateway->current,
        .seen = revision,
        .request = text,
    };
    json_decref(request);
    etcd_gateway_stream(gateway, &changes->post, "watch", text);
}

/* A header's revision is no guide: it may be ahead of events that are still to be sent. */
static bool read_events(struct etcd_changes *changes, const json_t *events,
                        const struct etcd_identity *reader)
{
    struct etcd_key roster = etcd_key_of(reader->prefix, KEYS_ROSTER, "");
    struct etcd_key handoff_page = etcd_key_of_handoff_folder(reader->prefix, reader->name);
    struct buf key = {0};
    int64_t seen = changes->seen;
    bool ok = !events || json_is_array(events);
    for (size_t i = 0; ok && i < json_array_size(events); i++) {
        const json_t *event = json_array_get(events, i);
        int64_t revision = etcd_number_at(event, "kv.mod_revision");
        ok = revision >= seen && etcd_bytes_at(event, "kv.key", &key) && key.len > 0;
        seen = revision;
        if (ok && (str_starts_with(buf_str(&key), str_of(roster.text)) ||
                   str_starts_with(buf_str(&key), str_of(handoff_page.text))))
            changes->relevant = revision;
    }
    if (ok)
        changes->seen = seen;
    buf_free(&key);
    return ok;
}

bool etcd_changes_read(struct etcd_changes *changes, struct str line,
                       const struct etcd_identity *reader)
{
    json_t *message = json_loadb(line.ptr, line.len, 0, NULL);
    const json_t *result = json_at(message, "result");
    bool ok = json_is_object(result) && !json_flag_at(result, "canceled") &&
              read_events(changes, json_at(result, "events"), reader);
    json_decref(message);
    return ok;
}

void etcd_changes_step(struct etcd_changes *changes, const struct etcd_identity *reader)
{
    if (!changes->is_running)
        return;
    struct buf *received = &changes->post.received;
    struct str fresh = str_skip(buf_str(received), changes->searched);
    const char *last_end = memrchr(fresh.ptr, '\n', fresh.len);
    bool ok = true;
    if (last_end) {
        size_t length = (size_t)(last_end - received->ptr) + 1;
        for (struct str rest = str_take(buf_str(received), length); ok && rest.len > 0;)
            ok = etcd_changes_read(changes, str_cut(&rest, '\n'), reader);
        buf_drop_front(received, length);
    }
    changes->searched = received->len;
    if (!ok || etcd_post_progress(&changes->post) != PROGRESS_WAITING)
        etcd_changes_stop(changes);
}

void etcd_changes_stop(struct etcd_changes *changes)
{
    etcd_post_end(&changes->post);
    free(changes->request);
    changes->request = NULL;
    changes->is_running = false;
}
