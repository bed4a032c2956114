#include "server/ini_file.h"

#include <ini.h>

#include "common/character.h"
#include "common/file.h"
#include "common/text.h"

struct ini_file {
	const char *path, *rest;
	ini_file_take take;
	void *context;
	struct error *error;
	int line;
	bool failed;
	/* The present line's. inih would cut it at a semicolon, even between quotation marks. */
	char value[PATH_MAX];
};

static bool starts_comment(const char *line, const char *at)
{
	return (*at == '#' || *at == ';' || strncmp(at, "// ", 3) == 0) &&
	       (at == line || strchr(" \t", at[-1]));
}

static bool read_value(struct ini_file *file, const char *line, const char *at, const char *end)
{
	at += strspn(at, " \t");

	const char *stop = at, *close = NULL;
	if (at < end && strchr("\"'", *at)) {
		close = memchr(at + 1, *at, (size_t)(end - at - 1));
		if (!close)
			return FAIL(file->error, "a quotation mark is never closed");
		stop = close + 1 + strspn(close + 1, " \t");
		if (stop < end && !strchr("#;/", *stop))
			return FAIL(file->error, "there is more after the quotation marks");
		at++;
	}
	while (!close && stop < end && !starts_comment(line, stop))
		stop++;
	while (!close && stop > at && strchr(" \t", stop[-1]))
		stop--;
	size_t len = (size_t)((close ? close : stop) - at);
	if (len >= sizeof(file->value))
		return FAIL(file->error, "the value is longer than %d bytes", PATH_MAX - 1);
	text_copy(file->value, len + 1, at);
	return true;
}

/* Gives inih a line up to its value, and without indentation, which would continue the last. */
static char *next_line(char *out, int size, void *context)
{
	struct ini_file *file = context;
	const char *line = file->rest + strspn(file->rest, " \t"), *end = strchrnul(line, '\n');
	const char *at = line;

	if (!*line || file->failed)
		return NULL;
	file->line++;
	file->rest = end + (*end == '\n');
	while (at < end && !strchr("=:", *at) && !starts_comment(line, at))
		at++;
	if (at < end && strchr("=:", *at) && !read_value(file, line, ++at, end)) {
		file->failed = true;
		error_prepend(file->error, "%s:%d: ", file->path, file->line);
		return NULL;
	}
	if (*line == '[')
		at = end;
	text_copy(out, MIN_OF((size_t)(at - line) + 1, (size_t)size - 1), line);
	return out;
}

static int on_key(void *context, const char *section, const char *key, const char *unused)
{
	struct ini_file *file = context;
	char name[64];

	text_copy_lower(name, sizeof(name), key + strspn(key, "-"));
	for (char *at = name; (at = strpbrk(at, "_ "));)
		*at = '-';
	/* In "join 192.0.2.1:8011", the colon was taken for the separator. */
	if (strpbrk(name, ".["))
		return false;
	file->failed = !file->take(file->context, file->line, name, file->value);
	if (file->failed)
		error_prepend(file->error, "%s:%d: %s: ", file->path, file->line, key);
	return !file->failed;
}

bool ini_file_read(const char *path, ini_file_take take, void *context, struct error *error)
{
	struct ini_file file = {path, .take = take, .context = context, .error = error};
	struct buf text = {0};
	bool ok = file_read_text(path, &text, error);

	/* Lines that were copied from a web page can have no-break spaces. */
	for (char *at = (char *)buf_text(&text); (at = strstr(at, NO_BREAK_SPACE));)
		memset(at, ' ', 2);
	file.rest = buf_text(&text);
	int line = ok ? ini_parse_stream(next_line, &file, on_key, &file) : 0;
	buf_free(&text);
	if (line && (!file.failed || line < file.line))
		return FAIL(error, "%s:%d: expected 'key = value'", path, line);
	return ok && !file.failed;
}
