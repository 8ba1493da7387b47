/* Why a request can't be served: the status to answer with, and the cause in a sentence. */
#pragma once

#include <stdbool.h>

struct problem {
    int status;      /* 0: there is none */
    char cause[320]; /* may hold text from the network: escape it wherever it is shown */
};

/* Returns false, so that a check can end with `return problem_set(...)`. */
bool problem_set(struct problem *problem, int status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

static inline bool problem_out_of_memory(struct problem *problem)
{
    problem_set(problem, 503, "The proxy is short of memory.");
    return false;
}

/* The usual reason phrase of a status that wisecache itself sends. */
const char *status_reason(int status);
