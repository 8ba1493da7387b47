/* The races that the counts of changes settle, played out in order on a cache without disks. */
#include "proxy/cache/objects/catalog.h"

#include "tests/unit/proxy/cache/objects/entries.h"

static struct config config = {.cache = {.memory = 1 << 20, .max_variants = 4}};

static struct catalog *open_catalog(void)
{
    struct catalog *catalog = calloc(1, sizeof *catalog);
    if (!catalog || !catalog_init(catalog, &config, NULL))
        abort();
    return catalog;
}

static void close_expecting(struct catalog *catalog, uint64_t version)
{
    struct entry *entry = memory_peek(catalog->memory, numbered_key(1));
    assert_int_equal(entry ? entry->facts.version : 0, version);
    entry_release(entry);
    catalog_destroy(catalog);
    free(catalog);
}

static void put_under(struct catalog *catalog, struct purge_stamp purge_stamp, uint64_t version)
{
    struct entry *entry = object_of(numbered_key(1), version, 10);
    entry->facts.received_ms = (int64_t)version;
    catalog_put(catalog, entry,
                (struct put_options){.purge_stamp = purge_stamp, .to_memory = true});
    entry_release(entry);
}

static void put(struct catalog *catalog, uint64_t version)
{
    put_under(catalog, catalog_purge_stamp(catalog, numbered_key(1)), version);
}

TEST(a_fetch_that_began_before_a_purge_stores_nothing)
{
    struct catalog *catalog = open_catalog();
    struct purge_stamp purge_stamp = catalog_purge_stamp(catalog, numbered_key(1));
    assert_false(catalog_purge(catalog, numbered_key(1)));
    put_under(catalog, purge_stamp, 1);
    close_expecting(catalog, 0);
}

TEST(a_slow_fetch_does_not_replace_a_later_one)
{
    struct catalog *catalog = open_catalog();
    put(catalog, 2);
    put(catalog, 1);
    close_expecting(catalog, 2);
}

TEST(a_disk_read_or_a_304_brings_back_neither_a_purged_nor_a_replaced_object)
{
    for (int round = 0; round < 4; round++) {
        bool is_purged = round % 2, is_read = round / 2;
        struct catalog *catalog = open_catalog();
        struct entry *old = object_of(numbered_key(1), 1, 10);
        unsigned changes = catalog_changes(catalog, old->key);
        put(catalog, 2);
        if (is_purged)
            assert_true(catalog_purge(catalog, old->key));
        if (is_read)
            catalog_remember(catalog, old, changes);
        else
            catalog_refresh(catalog, old, old, changes);
        entry_release(old);
        close_expecting(catalog, is_purged ? 0 : 2);
    }
}

TEST(an_undisturbed_disk_read_is_kept)
{
    struct catalog *catalog = open_catalog();
    struct entry *entry = object_of(numbered_key(1), 1, 10);
    catalog_remember(catalog, entry, catalog_changes(catalog, entry->key));
    entry_release(entry);
    close_expecting(catalog, 1);
}

TEST(retiring_an_old_version_spares_the_new)
{
    struct catalog *catalog = open_catalog();
    struct entry *old = object_of(numbered_key(1), 1, 10);
    put(catalog, 2);
    catalog_retire(catalog, old);
    entry_release(old);
    close_expecting(catalog, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_fetch_that_began_before_a_purge_stores_nothing),
        cmocka_unit_test(a_slow_fetch_does_not_replace_a_later_one),
        cmocka_unit_test(a_disk_read_or_a_304_brings_back_neither_a_purged_nor_a_replaced_object),
        cmocka_unit_test(an_undisturbed_disk_read_is_kept),
        cmocka_unit_test(retiring_an_old_version_spares_the_new),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
