#include "tests/unit/storage/specimen.h"

#include "storage/store/internal.h"

enum {
    FILLER_KEY = 100000,
    FILLER_RECORDS = 500,
    HIT_EVERY = 40,
    REMOVED_EVERY = 7,
    UPDATED_EVERY = 50,
    DOUBTED_KEY = 1,
};

static struct sample first_version(unsigned key)
{
    return (struct sample){key, 1, 0, key % 3 ? 100 : 0, key == 2 ? 40000 : key % 100};
}

bool specimen_sample(unsigned key, struct sample *sample)
{
    *sample = first_version(key);
    sample->head_version = key % UPDATED_EVERY == 2;
    return key % REMOVED_EVERY != 0 && key != DOUBTED_KEY;
}

static void require(bool condition)
{
    if (!condition)
        abort();
}

/* Zeros, so that the fixture compresses well. */
static void put_filler(struct rig *rig)
{
    static const char zeros[6000];
    for (unsigned key = FILLER_KEY; key < FILLER_KEY + FILLER_RECORDS; key++) {
        struct sample_key space;
        struct store_record record = {sample_key(key, &space), .body = {zeros, sizeof zeros}};
        require(store_put(rig->store, &record, STORE_ANYWAY) == STORE_ACCEPTED);
        if (key % HIT_EVERY == 0)
            store_touch(rig->store, record.key);
        rig_pass_time(rig, 0);
    }
}

static void put_first_versions(struct rig *rig, unsigned first, unsigned end)
{
    for (unsigned key = first; key < end; key++)
        require(rig_put(rig, first_version(key)) && (key % 64 != 0 || rig_sync(rig)));
    struct sample_key space;
    struct store_family family = {.key = sample_key(first + 3, &space)};
    require(store_pin(rig->store, family) == STORE_PINNED);
    require(rig_sync(rig));
}

static void remove_while_failed(struct rig *rig, unsigned key)
{
    rig_disk(rig, 0)->is_unmounted = rig_disk(rig, 1)->is_unmounted = true;
    require(rig_open(rig));
    sample_remove(rig->store, key);
    rig_close(rig);
    rig_disk(rig, 0)->is_unmounted = rig_disk(rig, 1)->is_unmounted = false;
}

/* Once the root is being written, the only writes to segments that are left are those in place. */
static void lose_writes_in_place(void *context)
{
    struct rig *rig = context;
    if (!root_has_right_check(&rig->store->root) || rig->store->root.journal.id == 0)
        return;
    for (struct sim_disk *disk = rig->machine.disks; disk < rig->machine.disks + MACHINE_DISKS_MAX;
         disk++) {
        disk->writes_to_lose = disk->size == SPECIMEN_BYTES ? SPECIMEN_KEYS : 0;
        disk->lose_from = rig_segments_offset(rig);
    }
}

/* The updates reach the journal and the root, but not their places. */
static void update_and_crash(struct rig *rig)
{
    struct sample sample;
    for (unsigned key = 0; key < SPECIMEN_KEYS; key++)
        if (specimen_sample(key, &sample) && sample.head_version)
            sample_update(rig->store, sample);
    rig->machine.before_write = lose_writes_in_place;
    rig->machine.context = rig;
    require(rig_sync(rig) && rig->store->root.journal.id != 0);
    rig->machine.before_write = NULL;
    rig_crash(rig, CRASH_OF_PROCESS);
    for (unsigned member = 0; member < SPECIMEN_MEMBERS; member++)
        rig_disk(rig, member)->writes_to_lose = 0;
}

struct rig *specimen_make(void)
{
    struct rig *rig = rig_new(RIG_STEPPED, SPECIMEN_MEMBERS, SPECIMEN_BYTES, 1);
    require(rig_open(rig));
    put_filler(rig);
    rig_pass_time(rig, 2000);
    put_first_versions(rig, 0, SPECIMEN_KEYS / 2);
    rig_crash(rig, CRASH_OF_POWER);

    require(rig_open(rig));
    put_first_versions(rig, SPECIMEN_KEYS / 2, SPECIMEN_KEYS);
    for (unsigned key = 0; key < SPECIMEN_KEYS; key += REMOVED_EVERY)
        sample_remove(rig->store, key);
    rig->store->checkpoint.is_wanted = true;
    require(rig_sync(rig));
    update_and_crash(rig);
    remove_while_failed(rig, DOUBTED_KEY);
    return rig;
}

FILE *specimen_open_image(const char *folder, unsigned member, const char *mode)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/disk%u", folder, member);
    return fopen(path, mode);
}

struct rig *specimen_load(unsigned format, uint64_t seed)
{
    struct rig *rig = rig_new(RIG_STEPPED, SPECIMEN_MEMBERS, SPECIMEN_BYTES, seed);
    char folder[64];
    snprintf(folder, sizeof folder, "tests/fixtures/store-v%u", format);
    for (unsigned member = 0; member < SPECIMEN_MEMBERS; member++) {
        FILE *file = specimen_open_image(folder, member, "rbe");
        require(file != NULL);
        sim_disk_fill(rig_disk(rig, member), NULL, SPECIMEN_BYTES);
        require(fread(rig_disk(rig, member)->bytes, SPECIMEN_BYTES, 1, file) == 1);
        fclose(file);
    }
    return rig;
}
