/* The ways in which a sloppy message is put right before it is passed on. */
#pragma once

#include <stdint.h>

/* name, and the token that the metrics show */
#define REPAIRS(X)                                                                                 \
    X(FIRST_LINE, "first-line")                                                                    \
    X(LINE_END, "line-end")                                                                        \
    X(FOLD, "folded-line")                                                                         \
    X(FIELD_NAME, "field-name")                                                                    \
    X(CONTROL_BYTE, "control-byte")                                                                \
    X(DROPPED_LINE, "dropped-line")                                                                \
    X(LENGTH, "content-length")                                                                    \
    X(CODING, "transfer-encoding")                                                                 \
    X(CHUNK, "chunk")                                                                              \
    X(STRAY_BYTES, "stray-bytes")                                                                  \
    X(CUT_HEAD, "cut-head")                                                                        \
    X(USERINFO, "userinfo")                                                                        \
    X(PATH, "path")                                                                                \
    X(HOST, "host")

enum repair {
#define X(name, token) REPAIR_##name,
    REPAIRS(X)
#undef X
    REPAIR_COUNT
};

typedef uint32_t repair_set;
#define REPAIR_BIT(name) ((repair_set)1 << REPAIR_##name)
