#include "proxy/cache/objects/orphans.h"

struct orphan_read {
    struct store_read request;
    struct orphans *orphans;
    struct entry *list;
    struct orphan_read *next;
    char url[];
};

static void on_read(struct store_read *request)
{
    struct orphan_read *read = CONTAINER_OF(request, struct orphan_read, request);
    if (request->blob)
        read->list = entry_from_record((struct key){0}, &request->record, request->blob);
    blob_release(request->blob);
    if (!read->list || read->list->facts.kind != ENTRY_VARIANTS) {
        entry_release(read->list);
        free(read);
        return;
    }
    struct orphans *orphans = read->orphans;
    while (!atomic_compare_exchange_weak(&orphans->finished, &read->next, read))
        continue;
}

void orphans_read(struct orphans *orphans, struct store *store, struct key url)
{
    struct orphan_read *read = malloc(sizeof *read + url.text.len);
    if (!read)
        return;
    *read = (struct orphan_read){
        .request = {.key = {read->url, url.text.len}, .is_quiet = true, .done = on_read},
        .orphans = orphans,
    };
    memcpy(read->url, url.text.ptr, url.text.len);
    if (!store_get(store, &read->request))
        free(read);
}

void orphans_collect(struct orphans *orphans,
                     void (*visit)(void *context, const struct entry *list), void *context)
{
    for (struct orphan_read *next = atomic_exchange(&orphans->finished, NULL), *read;
         (read = next);) {
        next = read->next;
        if (visit)
            visit(context, read->list);
        entry_release(read->list);
        free(read);
    }
}
