#include "cluster/disk/spare.h"

#include <isa-l/crc.h>

#include "common/bytes.h"
#include "common/log.h"
#include "common/restart.h"

#define FOLDER "spare"
#define SIZE_MAX_BYTES MIB

static bool write_spare(const char *dir, const char *name, struct reader content,
			struct error *error)
{
	char folder[PATH_MAX], path[PATH_MAX];
	struct buf copy = {0};

	buf_append(&copy, content.at, content.left);
	buf_u32(&copy, crc32_gzip_refl(1, content.at, content.left));
	bool ok = file_make_dir(file_path(folder, dir, FOLDER), error) &&
		  file_write(file_path(path, folder, name), copy.data, copy.len, error);
	buf_free(&copy);
	return ok;
}

static bool read_spare(const char *dir, const char *name, struct buf *out)
{
	char folder[PATH_MAX], path[PATH_MAX];
	struct error unused;

	file_path(path, file_path(folder, dir, FOLDER), name);
	if (!file_read(path, SIZE_MAX_BYTES, out, &unused) || out->len < 4)
		return false;
	out->len -= 4;
	return get32(out->data + out->len) == crc32_gzip_refl(1, out->data, out->len);
}

bool spare_write(const char *dir, const char *name, struct reader content, struct error *error)
{
	char path[PATH_MAX];

	return file_write(file_path(path, dir, name), content.at, content.left, error) &&
	       write_spare(dir, name, content, error);
}

bool spare_remove(const char *dir, const char *name, struct error *error)
{
	char folder[PATH_MAX];

	return file_remove(file_path(folder, dir, FOLDER), name, error) &&
	       file_remove(dir, name, error);
}

static bool differ_in_one_bit(const struct buf *a, const struct buf *b)
{
	size_t bits = 0;

	for (size_t i = 0; a->len == b->len && i < a->len; i++)
		bits += (size_t)__builtin_popcount(a->data[i] ^ b->data[i]);
	return bits == 1;
}

bool spare_check(const char *dir, const char *name, spare_judge judge, struct error *error)
{
	struct buf file = {0}, spare = {0};
	char path[PATH_MAX];
	struct error unused;
	bool has_file = file_read(file_path(path, dir, name), SIZE_MAX_BYTES, &file, &unused);
	bool has_spare = read_spare(dir, name, &spare), ok = true;

	if (has_file && has_spare && buf_equal(&file, &spare)) {
		log_debug("%s matches its spare", path);
	} else if (has_spare && (differ_in_one_bit(&file, &spare) || (judge && !judge(path)))) {
		log_error("%s is damaged; putting its spare copy back", path);
		restart_count_damage();
		ok = file_write(path, spare.data, spare.len, error);
	} else if (has_file && (!judge || judge(path)) &&
		   !write_spare(dir, name, reader_of_buf(&file), &unused)) {
		log_warn("%s", unused.text);
	}
	buf_free(&file);
	buf_free(&spare);
	return ok;
}
