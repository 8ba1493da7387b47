#include "proxy/cluster/etcd/handoff_writer.h"

#include "proxy/log/log.h"

enum {
    BATCH_BYTES = 256 * 1024 /* with one more handoff, well under etcd's limit for a request */
};

void etcd_handoff_writer_init(struct etcd_handoff_writer *writer, struct etcd_gateway *gateway,
                              const struct etcd_identity *sender)
{
    *writer = (struct etcd_handoff_writer){.gateway = gateway, .sender = sender};
    list_init(&writer->waiting);
    list_init(&writer->batch);
}

static void conclude(struct list *puts, enum progress progress)
{
    for (struct list *link; (link = list_pop_front(puts));) {
        struct roster_put *put = CONTAINER_OF(link, struct roster_put, link);
        put->progress = progress;
        buf_free(&put->record);
    }
}

void etcd_handoff_writer_close(struct etcd_handoff_writer *writer)
{
    etcd_call_end(&writer->call);
    conclude(&writer->batch, PROGRESS_FAILED);
    conclude(&writer->waiting, PROGRESS_FAILED);
}

/* A record is the name, a zero byte and the handoff. */
void etcd_handoff_writer_add(struct etcd_handoff_writer *writer, struct roster_put *put,
                             const char *name, struct str handoff)
{
    *put = (struct roster_put){.progress = PROGRESS_FAILED};
    if (handoff.len > HANDOFF_MAX || !etcd_name_is_valid(str_of(name)))
        return;
    buf_add(&put->record, (struct str){name, strlen(name) + 1});
    buf_add(&put->record, handoff);
    if (put->record.failed)
        return;
    put->progress = PROGRESS_WAITING;
    list_push_back(&writer->waiting, &put->link);
}

static void note_name(struct etcd_handoff_writer *writer, const char *name)
{
    for (size_t i = 0; i < writer->name_count; i++) {
        if (strcmp(writer->names[i], name) == 0)
            return;
    }
    str_copy(writer->names[writer->name_count++], NODE_NAME_MAX + 1, str_of(name));
}

static json_t *with_handoff(struct etcd_handoff_writer *writer, json_t *operations,
                            struct str record)
{
    const struct etcd_identity *sender = writer->sender;
    const char *name = record.ptr;
    struct str handoff = str_skip(record, strlen(name) + 1);
    struct etcd_key key =
        etcd_key_of_handoff(sender->prefix, name, secret_id(sender->secret, handoff));
    for (size_t i = 0; i < writer->handoff_count; i++) {
        if (strcmp(writer->handoffs[i].text, key.text) == 0)
            return operations; /* etcd refuses to put a key twice in a transaction */
    }
    writer->handoffs[writer->handoff_count++] = key;
    note_name(writer, name);

    struct buf sealed = {0};
    secret_seal(sender->secret, str_of(key.text), handoff, &sealed);
    json_t *put = sealed.failed ? NULL : etcd_put(key.text, buf_str(&sealed), 0);
    buf_free(&sealed);
    return json_with_item(operations, put);
}

static void send_operations(struct etcd_handoff_writer *writer, json_t *operations)
{
    etcd_call_start(&writer->call, writer->gateway, "kv/txn",
                    etcd_transaction(json_array(), operations), ETCD_TIMEOUT_IN_ALL);
}

/* Puts the handoffs, and then counts each of their handoff folders. */
static void deliver(struct etcd_handoff_writer *writer)
{
    json_t *operations = json_array();
    size_t bytes = 0;
    writer->handoff_count = writer->name_count = 0;
    while (!list_is_empty(&writer->waiting) && bytes < BATCH_BYTES &&
           writer->handoff_count + writer->name_count + 2 <= ETCD_OPERATIONS_MAX) {
        struct roster_put *put = CONTAINER_OF(writer->waiting.next, struct roster_put, link);
        list_unlink(&put->link);
        list_push_back(&writer->batch, &put->link);
        bytes += put->record.len;
        operations = with_handoff(writer, operations, buf_str(&put->record));
    }
    for (size_t i = 0; i < writer->name_count; i++) {
        struct etcd_key handoff_page =
            etcd_key_of_handoff_folder(writer->sender->prefix, writer->names[i]);
        operations = json_with_item(operations, etcd_count(handoff_page.text));
    }
    send_operations(writer, operations);
    writer->stage = WRITER_WRITING;
}

/* Returns false if no handoff folder is too full. */
static bool lapse_overfull(struct etcd_handoff_writer *writer)
{
    const char *prefix = writer->sender->prefix;
    json_t *operations = json_array();
    bool has_any = false;
    for (size_t i = 0; i < writer->name_count; i++) {
        const char *name = writer->names[i];
        const json_t *range = etcd_range_at(writer->call.reply, writer->handoff_count + i);
        if (etcd_number_at(range, "count") <= HANDOFFS_PER_NODE_MAX)
            continue;
        log_warning("node %s has missed over %d purges, so all that it has cached is void", name,
                    HANDOFFS_PER_NODE_MAX);
        has_any = true;
        operations = json_with_item(
            operations, etcd_delete_folder(etcd_key_of_handoff_folder(prefix, name).text));
        operations = json_with_item(
            operations, etcd_put(etcd_key_of(prefix, KEYS_LAPSED, name).text, STR(""), 0));
    }
    if (has_any)
        send_operations(writer, operations);
    else
        json_decref(operations);
    return has_any;
}

/*
 * The handoffs are safe before a handoff folder is replaced. If that fails, the next batch tries
 * again.
 */
static void after_call(struct etcd_handoff_writer *writer, enum progress progress)
{
    if (progress == PROGRESS_DONE && !json_flag_at(writer->call.reply, "succeeded"))
        progress = PROGRESS_FAILED;
    if (progress == PROGRESS_DONE && writer->stage == WRITER_WRITING && lapse_overfull(writer)) {
        writer->stage = WRITER_LAPSING;
        return;
    }
    conclude(&writer->batch, writer->stage == WRITER_LAPSING ? PROGRESS_DONE : progress);
    if (progress == PROGRESS_FAILED) /* or each batch would wait for a timeout of its own */
        conclude(&writer->waiting, PROGRESS_FAILED);
    etcd_call_end(&writer->call);
    writer->stage = WRITER_IDLE;
}

bool etcd_handoff_writer_step(struct etcd_handoff_writer *writer)
{
    enum progress progress =
        writer->stage == WRITER_IDLE ? PROGRESS_WAITING : etcd_call_step(&writer->call);
    if (progress != PROGRESS_WAITING)
        after_call(writer, progress);
    if (writer->stage == WRITER_IDLE && !list_is_empty(&writer->waiting))
        deliver(writer);
    return progress != PROGRESS_WAITING;
}
