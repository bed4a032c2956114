#include "common/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/text.h"
#include "common/text_check.h"

#define LINES_PER_SECOND 10
#define RECENT_BYTES (128 * KIB)

static const char *const level_names[] = {"debug", "info", "warn", "error"};
static enum log_level threshold = LOG_LEVEL_INFO;
static pthread_mutex_t sites_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t recent_lock = PTHREAD_MUTEX_INITIALIZER;
static struct buf recent, less_recent;

bool log_set_level(const char *name)
{
	for (size_t i = 0; i < ARRAY_LEN(level_names); i++) {
		if (strcmp(name, level_names[i]) == 0) {
			threshold = (enum log_level)i;
			return true;
		}
	}
	return false;
}

/* systemd.exec(5) and sd-daemon(3). The variable is inherited, so it must name this very stream. */
const char *log_priority(enum log_level level)
{
	static const char *const prefixes[] = {"<7>", "<6>", "<4>", "<3>"};
	const char *journal = getenv("JOURNAL_STREAM");
	struct stat stream;
	char own[48];

	if (!journal || fstat(STDERR_FILENO, &stream) != 0)
		return "";
	snprintf(own, sizeof(own), "%ju:%ju", (uintmax_t)stream.st_dev, (uintmax_t)stream.st_ino);
	return strcmp(own, journal) == 0 ? prefixes[level] : "";
}

static void remember(const char *line)
{
	pthread_mutex_lock(&recent_lock);
	if (recent.len >= RECENT_BYTES) {
		buf_free(&less_recent);
		less_recent = buf_move(&recent);
	}
	buf_append(&recent, line, strlen(line));
	pthread_mutex_unlock(&recent_lock);
}

void log_recent(struct buf *out)
{
	pthread_mutex_lock(&recent_lock);
	buf_append(out, less_recent.data, less_recent.len);
	buf_append(out, recent.data, recent.len);
	pthread_mutex_unlock(&recent_lock);
}

static void emit(enum log_level level, unsigned dropped, bool keep, const char *format,
		 va_list args)
{
	char message[1024], time[TIME_TEXT_SIZE];
	struct buf line = {0};

	vsnprintf(message, sizeof(message), format, args);
	text_from_time(time, clock_wall_ms());
	buf_printf(&line, "%s%s %s ", log_priority(level), time, level_names[level]);
	text_escape(&line, message);
	if (dropped)
		buf_printf(&line, " (%u similar lines dropped)", dropped);
	buf_u8(&line, '\n');
	fwrite(line.data, 1, line.len, stderr);
	if (keep)
		remember(buf_text(&line) + strlen(log_priority(level)));
	buf_free(&line);
}

static bool admit(struct log_site *site, unsigned *dropped)
{
	uint64_t second = clock_steady_ms() / 1000;

	pthread_mutex_lock(&sites_lock);
	if (site->second != second) {
		site->second = second;
		site->written = 0;
	}
	bool admitted = site->written++ < LINES_PER_SECOND;
	*dropped = site->dropped;
	site->dropped = admitted ? 0 : site->dropped + 1;
	pthread_mutex_unlock(&sites_lock);
	return admitted;
}

void log_write(struct log_site *site, enum log_level level, const char *format, ...)
{
	unsigned dropped;
	va_list args;

	if (level < threshold || !admit(site, &dropped))
		return;
	va_start(args, format);
	emit(level, dropped, true, format, args);
	va_end(args);
}

void log_fatal(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	emit(LOG_LEVEL_ERROR, 0, false, format, args);
	va_end(args);
	_exit(EXIT_FAILURE);
}
