/*
 * The names of services and registries, under which their traffic is counted. A name keeps its
 * number for as long as the process runs, so counts outlive a reload. Any thread may call these.
 */
#pragma once

enum {
    LABELS_MAX = 128, /* numbers run from 1 to this; the last is "other", for all further names */
    LABEL_NAME_MAX = 40,
};

/* The name has only letters, digits, dots, - and _. */
unsigned label_of(const char *name);

/* Of a number that label_of has given. */
const char *label_name(unsigned label);
