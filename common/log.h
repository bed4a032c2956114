/* One line an event on standard error, from any thread. Others' text cannot start a new line. */
#pragma once

#include "common/buf.h"

enum log_level {
	LOG_LEVEL_DEBUG,
	LOG_LEVEL_INFO,
	LOG_LEVEL_WARN,
	LOG_LEVEL_ERROR
};

/* Each place that logs has one of these, so that a flood from one hides nothing else. */
struct log_site {
	uint64_t second;
	unsigned written, dropped;
};

/* What a line of that level starts with if standard error is the journal, and else "". */
const char *log_priority(enum log_level level);
/* False if no level has that name. */
bool log_set_level(const char *name);
__attribute__((format(printf, 3, 4))) void log_write(struct log_site *site, enum log_level level,
						     const char *format, ...);
/* Appends the last lines that were written. */
void log_recent(struct buf *out);
/* Logs and ends the process at once, for faults after which this replica cannot be trusted. */
__attribute__((format(printf, 1, 2), noreturn)) void log_fatal(const char *format, ...);

#define LOG_AT(level, ...)                                                                         \
	do {                                                                                       \
		static struct log_site site;                                                       \
		log_write(&site, level, __VA_ARGS__);                                              \
	} while (0)
#define log_debug(...) LOG_AT(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) LOG_AT(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warn(...) LOG_AT(LOG_LEVEL_WARN, __VA_ARGS__)
#define log_error(...) LOG_AT(LOG_LEVEL_ERROR, __VA_ARGS__)
