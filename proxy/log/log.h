/* The error log, on standard error. Any thread may write to it. */
#pragma once

#include <stdbool.h>

/* Between these calls a thread of its own does the writing, so that no caller waits. */
bool log_start(void);
void log_stop(void);

/* Errors are also written to this file in memory, as plain lines, until it is called with -1. */
void log_copy_errors(int fd);

/* One line each. Control and non-ASCII bytes are escaped. */
void log_notice(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));
void log_error(const char *format, ...) __attribute__((format(printf, 1, 2)));
