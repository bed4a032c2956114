#include "common/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/text.h"
#include "common/text_check.h"
#include "common/text_decode.h"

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

static bool sync_parent(const char *path, struct error *error)
{
	char copy[PATH_MAX];

	text_copy(copy, sizeof(copy), path);
	return file_sync_dir(dirname(copy), error);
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
	if (mkdir(path, 0700) != 0 && errno != EEXIST)
		return FAIL_ERRNO(error, "cannot create %s", path);
	return sync_parent(path, error);
}

bool file_list(const char *path, struct buf *names, struct error *error)
{
	DIR *dir = opendir(path);

	if (!dir)
		return errno == ENOENT || FAIL_ERRNO(error, "cannot list %s", path);
	for (const struct dirent *it; (errno = 0, it = readdir(dir));)
		if (strcmp(it->d_name, ".") != 0 && strcmp(it->d_name, "..") != 0)
			buf_str(names, it->d_name);
	bool ok = errno == 0 || FAIL_ERRNO(error, "cannot list %s", path);
	closedir(dir);
	return ok;
}

bool file_remove(const char *dir, const char *name, struct error *error)
{
	char path[PATH_MAX];

	return unlink(file_path(path, dir, name)) == 0 || errno == ENOENT ||
	       FAIL_ERRNO(error, "cannot remove %s", path);
}

bool file_sync_dir(const char *path, struct error *error)
{
	int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	bool ok = (fd >= 0 && fsync(fd) == 0) || FAIL_ERRNO(error, "cannot sync %s", path);

	if (fd >= 0)
		close(fd);
	return ok;
}

bool file_write_at(int fd, const void *bytes, size_t len, size_t offset)
{
	for (size_t at = 0; at < len;) {
		ssize_t done = pwrite(fd, (const char *)bytes + at, len - at, (off_t)(offset + at));

		if (done < 0 && errno != EINTR)
			return false;
		at += (size_t)MAX_OF(done, 0);
	}
	return true;
}

bool file_write(const char *path, const void *bytes, size_t len, struct error *error)
{
	char draft[PATH_MAX + 8];

	snprintf(draft, sizeof(draft), "%s.tmp", path);
	if (unlink(draft) != 0 && errno != ENOENT)
		return FAIL_ERRNO(error, "cannot remove %s", draft);
	int fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	bool ok = (fd >= 0 && file_write_at(fd, bytes, len, 0) && fsync(fd) == 0 &&
		   rename(draft, path) == 0) ||
		  FAIL_ERRNO(error, "cannot write %s", path);
	if (fd >= 0)
		close(fd);
	if (!ok)
		unlink(draft);
	return ok && sync_parent(path, error);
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
	struct stat about;

	if (ok && fstat(fileno(file), &about) == 0 && about.st_size > 0)
		buf_reserve(out, MIN_OF((size_t)about.st_size, max));
	while (ok && !feof(file) && out->len <= max) {
		buf_append(out, chunk, fread(chunk, 1, sizeof(chunk), file));
		ok = !ferror(file);
	}
	if (!ok)
		error_from_errno(error, "cannot read %s", path);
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
