/* What the files behind eviction.h share. */
#pragma once

#include "storage/space/eviction.h"

/* admission.c */

void admission_init(struct eviction *eviction);
void admission_note_eviction(struct eviction *eviction, struct index_entry entry,
                             enum stream queue);

/* Whether ghosts have shown that recent requests predict more than frequent ones. */
bool admission_favours_recency(const struct eviction *eviction);

/* eviction.c */

bool eviction_is_crowded(const struct space *space);

/* Whether the live records would fit, with none evicted. */
bool eviction_all_fits(const struct space *space);

/* Whether so many turns have passed that only hits made meanwhile can be keeping segments. */
bool eviction_is_overdue(const struct eviction *eviction);

/* With this much credit, survivors are copied as if there were no budget. */
uint64_t eviction_ample_credit(const struct space *space);

bool eviction_is_worth_compacting(const struct eviction *eviction, const struct segment *segment);

/* The first in the queue that is not held, or NULL. */
struct segment *eviction_oldest(const struct space *space, enum stream queue);
