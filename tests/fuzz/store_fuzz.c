/*
 * The readers of the on-disk format. The input is a list of edits to the disks of a small store.
 * An edit may put the checksum right again, so that the code behind the checks is reached too.
 * The store is then opened, read, changed, scrubbed, grown and opened again.
 *
 * It must never crash, hang or write out of bounds; and without forged checksums, never return a
 * wrong or removed record.
 */
#include <string.h>

#include "storage/store/format.h"
#include "tests/unit/storage/specimen.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum {
    EDITS_MAX = 64,
    DISKS = SPECIMEN_MEMBERS + 1, /* and the state file */
    KEY_STEP = 3,
    FORMAT_1_HEAD_OFFSET = 56, /* of the index log, in the root */
    FORMAT_1_ROOT_BYTES = 3464,
};

struct edit {
    uint8_t disks; /* a bit for each, and FORGES */
    uint8_t block;
    uint16_t offset;
    uint32_t flips;
};

enum {
    FORGES = 0x80,
    IN_FORMAT_1 = 0x40, /* in the first edit */
};

static struct sim_disk *disk_of(struct rig *rig, unsigned disk)
{
    return disk < SPECIMEN_MEMBERS ? rig_disk(rig, disk) : rig_state_file(rig);
}

static void forge_format_1_root(uint8_t *root)
{
    uint64_t head;
    memcpy(&head, root + FORMAT_1_HEAD_OFFSET, sizeof head);
    size_t loose = head % ((size_t)(SPECIMEN_MEMBERS - 1) * ENTRIES_PER_BLOCK);
    uint32_t check =
        crc32c(root + sizeof check,
               FORMAT_1_ROOT_BYTES + loose * sizeof(struct index_entry) - sizeof check);
    memcpy(root, &check, sizeof check);
}

static void forge(struct sim_disk *disk, size_t block, const struct label *label)
{
    uint8_t *bytes = disk->bytes + block * BLOCK_BYTES;
    if (disk->size < SPECIMEN_BYTES) {
        doubt_list_seal((void *)(disk->bytes + STATE_FILE_LIST_BLOCK * BLOCK_BYTES));
        state_file_seal((struct state_file *)disk->bytes);
        doubt_note_seal((struct doubt_note *)(disk->bytes + STATE_FILE_DOUBT_BLOCK * BLOCK_BYTES));
    } else if (block == LABEL_BLOCK) {
        label_seal((struct label *)bytes);
    } else if (block < DOUBT_BLOCK) {
        bytes -= (block - ROOT_BLOCK) % ROOT_SLOT_BLOCKS * BLOCK_BYTES;
        if (label->version == 1)
            forge_format_1_root(bytes + SECTOR_BYTES);
        else
            root_seal((struct root *)(bytes + SECTOR_BYTES));
    } else if (block == DOUBT_BLOCK) {
        doubt_note_seal((struct doubt_note *)bytes);
    } else {
        block_seal(bytes, (uint32_t)label->store_id);
    }
}

static void apply(struct rig *rig, struct edit edit, const struct label *label)
{
    for (unsigned i = 0; i < DISKS; i++) {
        struct sim_disk *disk = disk_of(rig, i);
        if (!(edit.disks >> i & 1) || disk->size == 0)
            continue;
        size_t block = edit.block % (disk->size / BLOCK_BYTES);
        uint8_t *word = disk->bytes + block * BLOCK_BYTES + edit.offset % BLOCK_BYTES / 4 * 4;
        for (unsigned byte = 0; byte < 4; byte++)
            word[byte] ^= edit.flips >> 8 * byte;
        if (edit.disks & FORGES)
            forge(disk, block, label);
    }
}

static void read_all(struct rig *rig, bool is_forged)
{
    for (unsigned key = 2; key < SPECIMEN_KEYS; key += KEY_STEP) {
        struct sample sample;
        bool exists = specimen_sample(key, &sample);
        enum lookup result = rig_lookup(rig, sample);
        if (!is_forged && (result == LOOKUP_WRONG || (result == LOOKUP_HIT && !exists)))
            abort();
    }
}

static void exercise(struct rig *rig, bool is_forged)
{
    read_all(rig, is_forged);
    sample_update(rig->store, (struct sample){4, 1, 1, 100, 4});
    sample_put(rig->store, sample_small(1000), STORE_ANYWAY);
    rig_start_scrub(rig);
    while (rig_status(rig).scrub.running)
        rig_yield(rig);
    rig->options.disks[rig->options.disk_count++] =
        (struct store_disk){rig_disk(rig, SPECIMEN_MEMBERS)->path, SPECIMEN_BYTES};
    store_set_disks(rig->store, &rig->options);
    rig_pass_time(rig, 100);
    if (rig_reopen(rig))
        read_all(rig, is_forged);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct rig *today, *format_1;
    if (!today) {
        today = specimen_make();
        format_1 = specimen_load(1, 1);
    }
    struct rig *specimen = size > 0 && data[0] & IN_FORMAT_1 ? format_1 : today;
    struct rig *rig = rig_new(RIG_STEPPED, SPECIMEN_MEMBERS, SPECIMEN_BYTES, 2);
    for (unsigned i = 0; i < DISKS; i++)
        if (disk_of(specimen, i)->bytes)
            sim_disk_fill(disk_of(rig, i), disk_of(specimen, i)->bytes, disk_of(specimen, i)->size);

    bool is_forged = false;
    for (size_t i = 0; i < size / sizeof(struct edit) && i < EDITS_MAX; i++) {
        struct edit edit;
        memcpy(&edit, data + i * sizeof edit, sizeof edit);
        apply(rig, edit, (const struct label *)rig_disk(specimen, 0)->bytes);
        is_forged |= (edit.disks & FORGES) != 0;
    }
    if (rig_open(rig))
        exercise(rig, is_forged);
    rig_free(rig);
    return 0;
}
