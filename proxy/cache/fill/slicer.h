/*
 * Cuts an arriving body into slices, shows them to the fill's followers and stores those that are
 * whole. What the busy disks refuse goes into the backlog. So does a slice for which the budget has
 * no room, whose bytes are relayed in the pieces in which they come.
 */
#pragma once

#include "proxy/cache/fill/admission.h"
#include "proxy/cache/fill/verifier.h"
#include "proxy/cache/objects/shared.h"

struct slicer {
    struct cache *cache;
    const struct query *query;
    struct fill *fill;
    struct entry *object, *variants;
    bool is_storing;
    bool is_exempt;             /* from the budget */
    bool is_relaying;           /* up to the end of this slice */
    bool is_listed;             /* the object has been put, by this slicer or an earlier one */
    bool has_slices;            /* some have been put */
    enum store_urgency urgency; /* the filler's to change */
    struct verifier *verifier;  /* if the URL names a digest */
    struct buf sums;            /* of the slices that the verifier has seen */

    struct span rest; /* of the object, still to come */
    uint64_t first;
    struct blob *slice; /* the one that is being filled */
};

/*
 * Lists the object at once if it is a large one, unless it has yet to be verified: until it is
 * listed, no lookup can find its slices. Returns what Cache-Status should say.
 */
enum unstored slicer_start(struct slicer *slicer, struct cache *cache, const struct query *query,
                           struct fill *fill, const struct admission *admission, bool is_exempt);

/* Where the next bytes belong, or nothing. slicer_add need not copy bytes that are there. */
struct piece slicer_room(struct slicer *slicer);

/* Takes the piece's bytes up to the end of one slice. Returns false if memory is short. */
bool slicer_add(struct slicer *slicer, struct piece *piece);

/*
 * The origin has ended the body. Returns false if bytes are missing. Otherwise it stores what is
 * left, if it is `surely_whole`, and `object` has its length, and its body if that is small.
 */
bool slicer_finish(struct slicer *slicer, bool surely_whole);

/* Each accepts a zeroed slicer. The first is due before fill_finish, however the body has ended. */
void slicer_stop(struct slicer *slicer);
void slicer_free(struct slicer *slicer);
