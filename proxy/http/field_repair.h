/* Reads the field lines that a strict parser has refused, and makes clean fields of them. */
#pragma once

#include "proxy/http/fields.h"
#include "proxy/http/repair.h"

/* What was done, so that the caller can judge whether the message is still beyond doubt. */
struct field_repairs {
    repair_set made;
    field_set reshaped; /* unfolded, or rid of blanks before the colon */
    field_set damaged;  /* dropped, rid of control bytes, or hidden within another field */
};

/*
 * Adds the fields of `lines`, up to an empty line or the end, and overwrites the text as it goes.
 * A line may end in a bare LF, folded lines are joined, a control byte in a value becomes a space,
 * and a line without a valid name is dropped. Returns false if `fields` runs out of room.
 */
bool fields_repair(struct fields *fields, char *lines, size_t length,
                   struct field_repairs *repairs);

/* Leaves one Content-Length, valid or not, of several. Returns false if they disagree. */
bool fields_merge_lengths(struct fields *fields, repair_set *repairs);
