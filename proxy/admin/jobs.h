/*
 * Prefetch jobs: lists of URLs that are fetched in the background, a few at a time. A job lasts
 * only as long as somebody asks for its progress, so one whose command was interrupted ends.
 */
#pragma once

#include "proxy/admin/call.h"

enum {
    JOBS_MAX = 8,
    JOB_PARALLEL_DEFAULT = 4,
    JOB_PARALLEL_MAX = 32,
    JOB_LEASE_MS = 15 * 1000,
};

/* The routes. The first takes the call's parameters over; the second gives each result once. */
void jobs_start(struct admin_call *call);
void jobs_report(struct admin_call *call);

void jobs_stop(struct admin_context *context);
