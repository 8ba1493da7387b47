#include "proxy/cluster/etcd/handoff_writer.h"

#include "proxy/log/log.h"

enum {
    BATCH_BYTES = 256 * 1024 /* with one more letter, well under etcd's limit for a request */
};

void etcd_courier_init(struct etcd_courier *courier, struct etcd_gateway *gateway,
                       const struct etcd_identity *sender)
{
    *courier = (struct etcd_courier){.gateway = gateway, .sender = sender};
    list_init(&courier->waiting);
    list_init(&courier->batch);
}

static void conclude(struct list *postings, enum progress progress)
{
    for (struct list *link; (link = list_pop_front(postings));) {
        struct posting *posting = CONTAINER_OF(link, struct posting, link);
        posting->progress = progress;
        buf_free(&posting->parcel);
    }
}

void etcd_courier_close(struct etcd_courier *courier)
{
    etcd_call_end(&courier->call);
    conclude(&courier->batch, PROGRESS_FAILED);
    conclude(&courier->waiting, PROGRESS_FAILED);
}

/* A parcel is the name, a zero byte and the letter. */
void etcd_courier_add(struct etcd_courier *courier, struct posting *posting, const char *name,
                      struct str letter)
{
    *posting = (struct posting){.progress = PROGRESS_FAILED};
    if (letter.len > LETTER_MAX || !etcd_name_is_valid(str_of(name)))
        return;
    buf_add(&posting->parcel, (struct str){name, strlen(name) + 1});
    buf_add(&posting->parcel, letter);
    if (posting->parcel.failed)
        return;
    posting->progress = PROGRESS_WAITING;
    list_push_back(&courier->waiting, &posting->link);
}

static void note_name(struct etcd_courier *courier, const char *name)
{
    for (size_t i = 0; i < courier->name_count; i++) {
        if (strcmp(courier->names[i], name) == 0)
            return;
    }
    str_copy(courier->names[courier->name_count++], NODE_NAME_MAX + 1, str_of(name));
}

static json_t *with_letter(struct etcd_courier *courier, json_t *operations, struct str parcel)
{
    const struct etcd_identity *sender = courier->sender;
    const char *name = parcel.ptr;
    struct str letter = str_skip(parcel, strlen(name) + 1);
    struct etcd_key key =
        etcd_key_of_letter(sender->prefix, name, secret_id(sender->secret, letter));
    for (size_t i = 0; i < courier->letter_count; i++) {
        if (strcmp(courier->letters[i].text, key.text) == 0)
            return operations; /* etcd refuses to put a key twice in a transaction */
    }
    courier->letters[courier->letter_count++] = key;
    note_name(courier, name);

    struct buf sealed = {0};
    secret_seal(sender->secret, str_of(key.text), letter, &sealed);
    json_t *put = sealed.failed ? NULL : etcd_put(key.text, buf_str(&sealed), 0);
    buf_free(&sealed);
    return json_with_item(operations, put);
}

static void send_operations(struct etcd_courier *courier, json_t *operations)
{
    etcd_call_start(&courier->call, courier->gateway, "kv/txn",
                    etcd_transaction(json_array(), operations), ETCD_TIMEOUT_IN_ALL);
}

/* Puts the letters, and then counts each of their mailboxes. */
static void deliver(struct etcd_courier *courier)
{
    json_t *operations = json_array();
    size_t bytes = 0;
    courier->letter_count = courier->name_count = 0;
    while (!list_is_empty(&courier->waiting) && bytes < BATCH_BYTES &&
           courier->letter_count + courier->name_count + 2 <= ETCD_OPERATIONS_MAX) {
        struct posting *posting = CONTAINER_OF(courier->waiting.next, struct posting, link);
        list_unlink(&posting->link);
        list_push_back(&courier->batch, &posting->link);
        bytes += posting->parcel.len;
        operations = with_letter(courier, operations, buf_str(&posting->parcel));
    }
    for (size_t i = 0; i < courier->name_count; i++) {
        struct etcd_key mailbox = etcd_key_of_mailbox(courier->sender->prefix, courier->names[i]);
        operations = json_with_item(operations, etcd_count(mailbox.text));
    }
    send_operations(courier, operations);
    courier->stage = COURIER_DELIVERING;
}

/* Returns false if no mailbox is too full. */
static bool lapse_overfull(struct etcd_courier *courier)
{
    const char *prefix = courier->sender->prefix;
    json_t *operations = json_array();
    bool has_any = false;
    for (size_t i = 0; i < courier->name_count; i++) {
        const char *name = courier->names[i];
        const json_t *range = etcd_range_at(courier->call.reply, courier->letter_count + i);
        if (etcd_number_at(range, "count") <= MAILBOX_LETTERS_MAX)
            continue;
        log_warning("node %s has missed over %d purges, so all that it has cached is void", name,
                    MAILBOX_LETTERS_MAX);
        has_any = true;
        operations =
            json_with_item(operations, etcd_delete_folder(etcd_key_of_mailbox(prefix, name).text));
        operations = json_with_item(
            operations, etcd_put(etcd_key_of(prefix, KEYS_LAPSED, name).text, STR(""), 0));
    }
    if (has_any)
        send_operations(courier, operations);
    else
        json_decref(operations);
    return has_any;
}

/* The letters are safe before a mailbox is replaced. If that fails, the next batch tries again. */
static void after_call(struct etcd_courier *courier, enum progress progress)
{
    if (progress == PROGRESS_DONE && !json_flag_at(courier->call.reply, "succeeded"))
        progress = PROGRESS_FAILED;
    if (progress == PROGRESS_DONE && courier->stage == COURIER_DELIVERING &&
        lapse_overfull(courier)) {
        courier->stage = COURIER_LAPSING;
        return;
    }
    conclude(&courier->batch, courier->stage == COURIER_LAPSING ? PROGRESS_DONE : progress);
    if (progress == PROGRESS_FAILED) /* or each batch would wait for a timeout of its own */
        conclude(&courier->waiting, PROGRESS_FAILED);
    etcd_call_end(&courier->call);
    courier->stage = COURIER_IDLE;
}

bool etcd_courier_step(struct etcd_courier *courier)
{
    enum progress progress =
        courier->stage == COURIER_IDLE ? PROGRESS_WAITING : etcd_call_step(&courier->call);
    if (progress != PROGRESS_WAITING)
        after_call(courier, progress);
    if (courier->stage == COURIER_IDLE && !list_is_empty(&courier->waiting))
        deliver(courier);
    return progress != PROGRESS_WAITING;
}
