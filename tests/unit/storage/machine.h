/*
 * A simulated machine: disks in memory that tear, drop and reorder unflushed writes, rot, fail and
 * hang, and a clock that moves only when it is told to. With `threaded`, the clock is the real one.
 */
#pragma once

#include "storage/store/simulated.h"

enum {
    MACHINE_DISKS_MAX = 24
};

struct unflushed_write;

struct sim_disk {
    struct machine *machine;
    char path[64];
    uint8_t *bytes; /* NULL if the file does not exist */
    uint64_t size;
    struct unflushed_write *unflushed; /* newest first */
    bool is_open;

    /* Faults, which tests set. */
    bool is_unmounted;
    bool is_device; /* has a fixed size */
    int open_error, resize_error;
    atomic_int read_error, write_error;
    atomic_bool hangs;       /* until machine_unhang */
    atomic_bool is_cold;     /* no read succeeds without blocking */
    uint64_t read_ms;        /* without threads: each read moves the clock on by this much */
    uint64_t bad_sector;     /* an offset that can't be read until it is written; 0: none */
    unsigned writes_to_lose; /* acknowledged and dropped, if they begin at or after... */
    uint64_t lose_from;      /* ...this offset */
    int64_t misdirection;    /* if not 0, those writes land this far away instead */

    /* If its path is an NBD URL. */
    bool is_unreachable;
    unsigned outages; /* a connection does not outlive one */

    atomic_uint hanging; /* requests that hang now */
    atomic_size_t uncached_bytes, uncached_writes;
};

struct machine {
    struct platform platform;
    struct sim_disk disks[MACHINE_DISKS_MAX];
    size_t disk_count;
    uint64_t random, now_ms;
    pthread_mutex_t lock;
    pthread_cond_t changed;

    /* Whatever happens after the crash is undone by machine_reboot. */
    uint64_t writes_until_crash; /* flushes count too; 0: none is planned */
    bool has_crashed;
    bool flushes_lie;

    void (*before_write)(void *context); /* may be NULL */
    void *context;
};

enum crash_kind {
    CRASH_OF_PROCESS, /* unflushed writes stay in the page cache */
    CRASH_OF_POWER,
};

void machine_init(struct machine *machine, uint64_t seed, bool threaded);
void machine_destroy(struct machine *machine);

/* Finds the disk, or adds one that does not exist yet. */
struct sim_disk *machine_disk(struct machine *machine, const char *path);

/* The store must have been closed since `has_crashed` was set. */
void machine_reboot(struct machine *machine, enum crash_kind kind);

/* Lets every hanging request go on, and waits until they have. */
void machine_unhang(struct machine *machine);

/* Kills the server of a remote disk, whose unflushed writes fare as in a power cut. */
void sim_disk_cut_off(struct sim_disk *disk);
/* Flips a bit, flushed or not. */
void sim_disk_flip(struct sim_disk *disk, uint64_t offset, unsigned bit);
void sim_disk_delete(struct sim_disk *disk);
/* Creates the disk if need be, with these contents, or zeros if `bytes` is NULL. */
void sim_disk_fill(struct sim_disk *disk, const void *bytes, uint64_t size);
