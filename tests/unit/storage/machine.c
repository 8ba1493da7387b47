#include "tests/unit/storage/machine.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/numbers.h"
#include "storage/member/nbd_url.h"
#include "tests/unit/storage/sample.h"

enum {
    SECTOR = 512,
    START_MS = 1000000
};

struct unflushed_write {
    struct unflushed_write *earlier;
    uint64_t offset;
    size_t size;
    bool is_after_crash;
    uint8_t bytes[]; /* what was there, then what was written */
};

struct sim_member {
    struct member member;
    struct sim_disk *disk;
    unsigned outages; /* of the disk, when it was opened */
    bool has_hung_up;
};

static void *allocate(size_t size)
{
    void *memory = calloc(1, size + 1);
    if (!memory)
        abort();
    return memory;
}

static void forget_unflushed(struct sim_disk *disk)
{
    while (disk->unflushed) {
        struct unflushed_write *write = disk->unflushed;
        disk->unflushed = write->earlier;
        free(write);
    }
}

/* Returns with the machine's lock. */
static struct sim_disk *enter(struct member *member, bool is_write)
{
    struct sim_disk *disk = ((struct sim_member *)member)->disk;
    struct machine *machine = disk->machine;
    pthread_mutex_lock(&machine->lock);
    while (disk->hangs) {
        disk->hanging++;
        pthread_cond_wait(&machine->changed, &machine->lock);
        disk->hanging--;
        pthread_cond_broadcast(&machine->changed);
    }
    if (is_write && machine->writes_until_crash > 0 && --machine->writes_until_crash == 0)
        machine->has_crashed = true;
    return disk;
}

static int leave(struct sim_disk *disk, int error)
{
    pthread_mutex_unlock(&disk->machine->lock);
    return error;
}

static bool covers_bad_sector(const struct sim_disk *disk, uint64_t offset, size_t size)
{
    return disk->bad_sector && disk->bad_sector >= offset && disk->bad_sector < offset + size;
}

static int sim_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    struct sim_disk *disk = enter(member, false);
    if (disk->read_ms > 0)
        disk->machine->now_ms += disk->read_ms;
    if (disk->read_error)
        return leave(disk, disk->read_error);
    if (offset + size > disk->size)
        return leave(disk, ENXIO);
    if (covers_bad_sector(disk, offset, size))
        return leave(disk, EIO);
    memcpy(data, disk->bytes + offset, size);
    return leave(disk, 0);
}

static int sim_try_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    bool is_cold = ((struct sim_member *)member)->disk->is_cold;
    return is_cold || sim_read(member, data, size, offset) != 0 ? EAGAIN : 0;
}

static int sim_write(struct member *member, const void *data, size_t size, uint64_t offset)
{
    struct sim_disk *disk = enter(member, true);
    if (disk->machine->before_write)
        disk->machine->before_write(disk->machine->context);
    if (disk->write_error)
        return leave(disk, disk->write_error);
    if (disk->writes_to_lose > 0 && offset >= disk->lose_from) {
        disk->writes_to_lose--;
        if (disk->misdirection == 0)
            return leave(disk, 0);
        offset += disk->misdirection;
    }
    if (offset > disk->size || size > disk->size - offset)
        abort(); /* the store has left its bounds */
    if (covers_bad_sector(disk, offset, size))
        disk->bad_sector = 0;

    struct unflushed_write *write = allocate(sizeof *write + 2 * size);
    *write = (struct unflushed_write){disk->unflushed, offset, size, disk->machine->has_crashed};
    memcpy(write->bytes, disk->bytes + offset, size);
    memcpy(write->bytes + size, data, size);
    disk->unflushed = write;
    memcpy(disk->bytes + offset, data, size);
    return leave(disk, 0);
}

static int sim_write_uncached(struct member *member, const struct iovec *parts, size_t count,
                              uint64_t offset)
{
    struct sim_disk *disk = ((struct sim_member *)member)->disk;
    int error = 0;
    disk->uncached_writes++;
    for (size_t i = 0; i < count && !error; offset += parts[i++].iov_len) {
        disk->uncached_bytes += parts[i].iov_len;
        error = sim_write(member, parts[i].iov_base, parts[i].iov_len, offset);
    }
    return error;
}

static int sim_flush(struct member *member)
{
    struct sim_disk *disk = enter(member, true);
    if (!disk->write_error && !disk->machine->has_crashed && !disk->machine->flushes_lie)
        forget_unflushed(disk);
    return leave(disk, disk->write_error);
}

static void sim_measure(struct member *member)
{
    member->size = ((struct sim_member *)member)->disk->size;
}

static int sim_resize(struct member *member, uint64_t size)
{
    struct sim_disk *disk = enter(member, false);
    if (disk->resize_error && size > 0)
        return leave(disk, disk->resize_error);
    if (size < disk->size && disk->machine->has_crashed) /* that could not be undone */
        return leave(disk, EIO);
    if (size < disk->size)
        forget_unflushed(disk);
    uint8_t *bytes = allocate(size);
    memcpy(bytes, disk->bytes, u64_min(size, disk->size));
    free(disk->bytes);
    disk->bytes = bytes;
    disk->size = size;
    member->size = size;
    return leave(disk, 0);
}

static void sim_close(struct member *member)
{
    struct sim_disk *disk = ((struct sim_member *)member)->disk;
    free(member);
    pthread_mutex_lock(&disk->machine->lock);
    disk->is_open = false;
    pthread_cond_broadcast(&disk->machine->changed);
    leave(disk, 0);
}

/* Remote disks, for a machine without threads */

static int sim_connect(struct member *member, uint64_t silence_ms, char problem[MEMBER_PROBLEM_MAX])
{
    (void)silence_ms;
    snprintf(problem, MEMBER_PROBLEM_MAX, "%s", "");
    return ((struct sim_member *)member)->disk->is_unreachable ? ECONNREFUSED : 0;
}

static int sim_fault(struct member *member)
{
    const struct sim_member *remote = (struct sim_member *)member;
    return remote->has_hung_up || remote->outages != remote->disk->outages ? ENXIO : 0;
}

static void sim_hang_up(struct member *member)
{
    ((struct sim_member *)member)->has_hung_up = true;
}

static int remote_read(struct member *member, void *data, size_t size, uint64_t offset)
{
    return sim_fault(member) ? ENXIO : sim_read(member, data, size, offset);
}

static int remote_write(struct member *member, const void *data, size_t size, uint64_t offset)
{
    return sim_fault(member) ? ENXIO : sim_write(member, data, size, offset);
}

static int remote_flush(struct member *member)
{
    return sim_fault(member) ? ENXIO : sim_flush(member);
}

static void remote_close(struct member *member)
{
    free(member);
}

static int open_remote(struct sim_disk *disk, struct member **opened)
{
    static const struct member_connection connection = {sim_connect, sim_fault, sim_hang_up};
    static const struct member_methods methods = {
        .read = remote_read,
        .write = remote_write,
        .flush = remote_flush,
        .close = remote_close,
        .connection = &connection,
    };
    struct sim_member *member = allocate(sizeof *member);
    *member = (struct sim_member){{&methods, disk->size, 1}, disk, .outages = disk->outages};
    *opened = &member->member;
    return 0;
}

static int sim_open(void *context, const char *path, enum member_open_mode mode,
                    struct member **opened)
{
    static const struct member_methods file = {
        .read = sim_read,
        .try_read = sim_try_read,
        .write = sim_write,
        .write_uncached = sim_write_uncached,
        .flush = sim_flush,
        .resize = sim_resize,
        .close = sim_close,
    };
    static const struct member_methods device = {
        .read = sim_read,
        .try_read = sim_try_read,
        .write = sim_write,
        .write_uncached = sim_write_uncached,
        .flush = sim_flush,
        .measure = sim_measure,
        .close = sim_close,
    };
    struct sim_disk *disk = machine_disk(context, path);
    if (nbd_url_is_meant(path))
        return open_remote(disk, opened);
    pthread_mutex_lock(&disk->machine->lock);
    if (disk->open_error)
        return leave(disk, disk->open_error);
    if (disk->is_unmounted || (!disk->bytes && mode == MEMBER_EXISTING))
        return leave(disk, ENOENT);
    if (disk->is_open)
        return leave(disk, EBUSY);
    if (!disk->bytes)
        sim_disk_fill(disk, NULL, 0);
    struct sim_member *member = allocate(sizeof *member);
    *member = (struct sim_member){{disk->is_device ? &device : &file, disk->size, 1}, .disk = disk};
    disk->is_open = true;
    *opened = &member->member;
    return leave(disk, 0);
}

static uint64_t sim_now(void *context)
{
    return ((struct machine *)context)->now_ms;
}

static uint64_t sim_random(void *context)
{
    return random_next(&((struct machine *)context)->random);
}

void machine_init(struct machine *machine, uint64_t seed, bool threaded)
{
    *machine = (struct machine){
        .platform = {machine, sim_open, threaded ? platform_real.now_ms : sim_now, sim_now,
                     sim_random, threaded},
        .random = seed,
        .now_ms = START_MS,
    };
    pthread_mutex_init(&machine->lock, NULL);
    pthread_cond_init(&machine->changed, NULL);
}

void machine_destroy(struct machine *machine)
{
    machine_unhang(machine);
    pthread_mutex_lock(&machine->lock);
    for (size_t i = 0; i < machine->disk_count; i++) {
        while (machine->platform.threaded && machine->disks[i].is_open)
            pthread_cond_wait(&machine->changed, &machine->lock);
        sim_disk_delete(&machine->disks[i]);
    }
    pthread_mutex_unlock(&machine->lock);
    pthread_cond_destroy(&machine->changed);
    pthread_mutex_destroy(&machine->lock);
}

struct sim_disk *machine_disk(struct machine *machine, const char *path)
{
    pthread_mutex_lock(&machine->lock);
    struct sim_disk *disk = machine->disks, *end = disk + machine->disk_count;
    while (disk < end && strcmp(disk->path, path) != 0)
        disk++;
    if (disk == end) {
        if (++machine->disk_count > MACHINE_DISKS_MAX)
            abort();
        disk->machine = machine;
        snprintf(disk->path, sizeof disk->path, "%s", path);
    }
    pthread_mutex_unlock(&machine->lock);
    return disk;
}

void machine_unhang(struct machine *machine)
{
    pthread_mutex_lock(&machine->lock);
    for (size_t i = 0; i < machine->disk_count; i++) {
        machine->disks[i].hangs = false;
        pthread_cond_broadcast(&machine->changed);
        while (machine->disks[i].hanging > 0)
            pthread_cond_wait(&machine->changed, &machine->lock);
    }
    pthread_mutex_unlock(&machine->lock);
}

/* The write arrives whole, not at all, up to some sector, or in scattered sectors. */
static void land(struct sim_disk *disk, const struct unflushed_write *write)
{
    uint64_t *random = &disk->machine->random;
    uint64_t fate = random_below(random, 6), cut = random_below(random, write->size + 1);
    for (size_t at = 0; at < write->size; at += SECTOR)
        if (fate < 2 || (fate == 2 && at < cut) || (fate == 3 && random_below(random, 2)))
            memcpy(disk->bytes + write->offset + at, write->bytes + write->size + at,
                   u64_min(SECTOR, write->size - at));
}

static void lose_power(struct sim_disk *disk)
{
    size_t count = 0;
    for (struct unflushed_write *write = disk->unflushed; write; write = write->earlier) {
        memcpy(disk->bytes + write->offset, write->bytes, write->size);
        count++;
    }
    for (; disk->unflushed; count--) {
        struct unflushed_write **place = &disk->unflushed;
        for (size_t skip = random_below(&disk->machine->random, count);
             skip > 0 && (*place)->earlier; skip--)
            place = &(*place)->earlier;
        struct unflushed_write *write = *place;
        *place = write->earlier;
        land(disk, write);
        free(write);
    }
}

void machine_reboot(struct machine *machine, enum crash_kind kind)
{
    for (struct sim_disk *disk = machine->disks; disk < machine->disks + machine->disk_count;
         disk++) {
        while (disk->unflushed && disk->unflushed->is_after_crash) {
            struct unflushed_write *write = disk->unflushed;
            memcpy(disk->bytes + write->offset, write->bytes, write->size);
            disk->unflushed = write->earlier;
            free(write);
        }
        if (kind == CRASH_OF_POWER)
            lose_power(disk);
    }
    machine->has_crashed = false;
    machine->writes_until_crash = 0;
}

void sim_disk_cut_off(struct sim_disk *disk)
{
    disk->is_unreachable = true;
    disk->outages++;
    lose_power(disk);
}

void sim_disk_flip(struct sim_disk *disk, uint64_t offset, unsigned bit)
{
    disk->bytes[offset] ^= 1U << bit;
}

void sim_disk_delete(struct sim_disk *disk)
{
    forget_unflushed(disk);
    free(disk->bytes);
    disk->bytes = NULL;
    disk->size = 0;
}

void sim_disk_fill(struct sim_disk *disk, const void *bytes, uint64_t size)
{
    sim_disk_delete(disk);
    disk->bytes = allocate(size);
    disk->size = size;
    if (bytes)
        memcpy(disk->bytes, bytes, size);
}
