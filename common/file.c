#include "common/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/text.h"

#define TEXT_FILE_MAX (64 * MIB)
#define SPACES " \t\n"

const char *file_path(char out[PATH_MAX], const char *dir, const char *name)
{
	if (snprintf(out, PATH_MAX, "%s/%s", dir, name) >= PATH_MAX)
		out[0] = 0;
	return out;
}

bool file_exists(const char *path)
{
	return access(path, F_OK) == 0;
}

static bool sync_parent(const char *path)
{
	char copy[PATH_MAX];

	text_copy(copy, sizeof(copy), path);
	int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return false;
	bool ok = fsync(fd) == 0;
	close(fd);
	return ok;
}

bool file_make_dir(const char *path, struct error *error)
{
	char parent[PATH_MAX];

	if (file_exists(path))
		return true;
	text_copy(parent, sizeof(parent), path);
	const char *above = dirname(parent);
	if (strcmp(above, path) != 0 && !file_make_dir(above, error))
		return false;
	if ((mkdir(path, 0700) != 0 && errno != EEXIST) || !sync_parent(path))
		return FAIL(error, "cannot create %s: %s", path, strerror(errno));
	return true;
}

bool file_empty_dir(const char *path, struct error *error)
{
	DIR *dir = opendir(path);
	bool ok = dir != NULL;

	for (const struct dirent *it; ok && (it = readdir(dir));)
		if (strcmp(it->d_name, ".") != 0 && strcmp(it->d_name, "..") != 0)
			ok = unlinkat(dirfd(dir), it->d_name, 0) == 0;
	if (!ok)
		error_format(error, "cannot empty %s: %s", path, strerror(errno));
	if (dir)
		closedir(dir);
	return ok;
}

static bool write_all(int fd, const uint8_t *bytes, size_t len)
{
	while (len > 0) {
		ssize_t done = write(fd, bytes, len);

		if (done < 0)
			return false;
		bytes += done;
		len -= (size_t)done;
	}
	return true;
}

bool file_write(const char *path, const void *bytes, size_t len, struct error *error)
{
	char draft[PATH_MAX + 8];

	snprintf(draft, sizeof(draft), "%s.new", path);
	unlink(draft);
	int fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	bool ok = fd >= 0 && write_all(fd, bytes, len) && fsync(fd) == 0 &&
		  rename(draft, path) == 0 && sync_parent(path);
	if (!ok)
		error_format(error, "cannot write %s: %s", path, strerror(errno));
	if (fd >= 0)
		close(fd);
	return ok;
}

bool file_write_line(const char *path, const char *line, struct error *error)
{
	struct buf text = {0};

	buf_printf(&text, "%s\n", line);
	bool ok = file_write(path, text.data, text.len, error);
	buf_free(&text);
	return ok;
}

bool file_read(const char *path, size_t max, struct buf *out, struct error *error)
{
	FILE *file = fopen(path, "rbe");
	uint8_t chunk[16 * KIB];
	bool ok = file != NULL;

	while (ok && !feof(file) && out->len <= max) {
		buf_append(out, chunk, fread(chunk, 1, sizeof(chunk), file));
		ok = !ferror(file);
	}
	if (!ok)
		error_format(error, "cannot read %s: %s", path, strerror(errno));
	if (file)
		fclose(file);
	return ok && (out->len <= max || FAIL(error, "%s is larger than %zu bytes", path, max));
}

bool file_read_text(const char *path, struct buf *out, struct error *error)
{
	return file_read(path, TEXT_FILE_MAX, out, error) &&
	       (text_decode(out, error) || FAIL_IN(error, "%s: ", path));
}

bool file_read_word(const char *path, char *out, size_t size, struct error *error)
{
	struct buf content = {0};
	bool ok = file_read_text(path, &content, error);
	const char *word = buf_text(&content);

	word += strspn(word, SPACES);
	size_t len = strcspn(word, SPACES);
	if (ok && len == 0)
		ok = FAIL(error, "%s is empty", path);
	if (ok && (len >= size || word[len + strspn(word + len, SPACES)]))
		ok = FAIL(error, "%s must hold one word of at most %zu characters", path, size - 1);
	if (ok)
		text_copy(out, len + 1, word);
	buf_free(&content);
	return ok && (text_is_ascii(out) || FAIL(error, "%s must be plain ASCII", path));
}
