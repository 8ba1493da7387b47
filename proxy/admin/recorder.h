/* Samples the traffic into the history, and keeps that in its file. For the admin loop only. */
#pragma once

#include "proxy/admin/admin.h"
#include "proxy/http/json.h"

struct recorder;

/* Reads the file. `parts` outlives the recorder. Returns NULL if memory is short. */
struct recorder *recorder_start(const struct admin_options *parts);

/* Saves what is new, and waits for that. Accepts NULL, like the next two. */
void recorder_stop(struct recorder *recorder);

/* Starts to save what is new, on a thread of its own. */
void recorder_save(struct recorder *recorder);

/* After a reload. */
void recorder_follow_config(struct recorder *recorder);

/* As history_describe, up to this moment. */
json_t *recorder_describe(struct recorder *recorder, size_t span);
