/* A store on a platform other than the real one. */
#pragma once

#include "storage/platform.h"
#include "storage/store.h"

/* As store_open. `platform` must outlive the store. */
struct store *store_open_on(const struct platform *platform, const struct store_options *options,
                            char error[STORE_ERROR_MAX]);

/* Without threads: does one piece of the work that is due. Returns false if there was none. */
bool store_step(struct store *store);
