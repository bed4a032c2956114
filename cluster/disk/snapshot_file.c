#include "cluster/disk/snapshot_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cluster/disk/segment.h"
#include "common/bytes.h"
#include "store/sqlite/snapshot.h"

#define PREFIX "snapshot-"
/* A start removes the files with this prefix. */
#define DRAFT "tmp-snapshot"
#define META_FORMAT 1
#define META_MAX MIB
/* Synced and freed piece by piece, an image never puts much in front of the log's own writes. */
#define SYNC_BYTES (4 * MIB)

void stored_snapshot_free(struct stored_snapshot *snapshot)
{
	buf_free(&snapshot->configuration);
	buf_free(&snapshot->image);
}

bool snapshot_file_parse_name(const char *name, uint64_t *index, uint64_t *term)
{
	char *at;

	if (strncmp(name, PREFIX, strlen(PREFIX)) != 0 || strlen(name) >= SNAPSHOT_NAME_SIZE)
		return false;
	*term = strtoull(name + strlen(PREFIX), &at, 10);
	*index = *at == '-' ? strtoull(at + 1, &at, 10) : 0;
	return *index && *at == '-' && at[1] && !at[1 + strspn(at + 1, "0123456789")];
}

static const char *meta_path(char out[PATH_MAX], const char *dir, const char *name)
{
	char meta[SNAPSHOT_NAME_SIZE + sizeof(SNAPSHOT_META_SUFFIX)];

	snprintf(meta, sizeof(meta), "%s" SNAPSHOT_META_SUFFIX, name);
	return file_path(out, dir, meta);
}

/* u64 format, u64 checksum of the rest, u64 index and u64 length of the configuration, and that. */
static bool read_meta(const char *dir, const char *name, struct stored_snapshot *out,
		      struct error *error)
{
	struct buf bytes = {0};
	char path[PATH_MAX];
	bool ok = file_read(meta_path(path, dir, name), META_MAX, &bytes, error);
	struct reader in = reader_of_buf(&bytes);
	uint64_t format = reader_u64(&in), sum = reader_u64(&in);
	bool matches = format == META_FORMAT && sum == segment_checksum(in.at, in.left);

	out->configuration_index = reader_u64(&in);
	matches &= reader_u64(&in) == in.left && reader_more(&in);
	buf_append(&out->configuration, in.at, in.left);
	buf_free(&bytes);
	return ok && (matches || FAIL(error, "%s does not match its checksum", path));
}

bool snapshot_file_read(const char *dir, const char *name, struct stored_snapshot *out,
			struct error *error)
{
	char path[PATH_MAX];

	*out = (struct stored_snapshot){0};
	snapshot_file_parse_name(name, &out->index, &out->term);
	bool ok = read_meta(dir, name, out, error) &&
		  image_read_file(&out->image, file_path(path, dir, name), error) &&
		  (snapshot_is_sound(reader_of_buf(&out->image)) ||
		   FAIL(error, "%s does not match its checksum", path));
	if (!ok) {
		stored_snapshot_free(out);
		*out = (struct stored_snapshot){0};
	}
	return ok;
}

static bool seal_holds(int fd, size_t size)
{
	uint8_t piece[64 * KIB], seal[IMAGE_SEAL_SIZE];
	size_t len = size - sizeof(seal);
	uint64_t sum = 0;

	for (size_t at = 0, part; at < len; at += part) {
		part = MIN_OF(len - at, sizeof(piece));
		if (pread(fd, piece, part, (off_t)at) != (ssize_t)part)
			return false;
		sum = image_checksum(sum, reader_of(piece, part));
	}
	image_make_seal(seal, sum);
	return pread(fd, piece, sizeof(seal), (off_t)len) == sizeof(seal) &&
	       memcmp(piece, seal, sizeof(seal)) == 0;
}

static bool is_whole(int fd, size_t size)
{
	uint8_t start[IMAGE_START_SIZE];

	if (image_size_has_seal(size))
		return seal_holds(fd, size);
	return pread(fd, start, sizeof(start), 0) == sizeof(start) &&
	       image_declared_size(start) == size;
}

bool snapshot_file_check(const char *dir, const char *name, struct error *error)
{
	struct stored_snapshot meta = {0};
	char path[PATH_MAX];
	struct stat about;
	int fd = open(file_path(path, dir, name), O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return FAIL_ERRNO(error, "cannot read %s", path);
	bool ok = (fstat(fd, &about) == 0 && is_whole(fd, (size_t)about.st_size)) ||
		  FAIL(error, "%s does not match its checksum", path);
	close(fd);
	ok = ok && read_meta(dir, name, &meta, error);
	stored_snapshot_free(&meta);
	return ok;
}

static bool write_image(int fd, struct reader image)
{
	bool ok = true, sealed = image_size_has_seal(image_size(image));
	struct reader pieces = image_pieces(image);
	struct buf piece = {0};
	uint64_t sum = 0;

	for (size_t at = 0; ok && image_next_piece(&pieces, &piece); piece.len = 0) {
		if (!sealed)
			sum = image_checksum(sum, reader_of_buf(&piece));
		if (!sealed && !pieces.left)
			image_make_seal(buf_extend(&piece, IMAGE_SEAL_SIZE), sum);
		ok = file_write_at(fd, piece.data, piece.len, at);
		at += piece.len;
		if (ok && (at % SYNC_BYTES == 0 || !pieces.left))
			ok = fdatasync(fd) == 0;
	}
	buf_free(&piece);
	return ok;
}

bool snapshot_file_draft(const char *dir, const struct stored_snapshot *snapshot,
			 struct reader image, struct error *error)
{
	char path[PATH_MAX], other[PATH_MAX];
	struct buf meta = {0};

	buf_u64(&meta, META_FORMAT);
	buf_u64(&meta, 0);
	buf_u64(&meta, snapshot->configuration_index);
	buf_u64(&meta, snapshot->configuration.len);
	buf_append(&meta, snapshot->configuration.data, snapshot->configuration.len);
	put64(meta.data + 8, segment_checksum(meta.data + 16, meta.len - 16));
	int fd = open(file_path(path, dir, DRAFT), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	bool ok = ((fd >= 0 && write_image(fd, image)) ||
		   FAIL_ERRNO(error, "cannot write %s", path)) &&
		  file_write(meta_path(other, dir, DRAFT), meta.data, meta.len, error);
	if (fd >= 0)
		close(fd);
	if (!ok)
		unlink(path);
	buf_free(&meta);
	return ok;
}

static bool move(const char *from, const char *to, struct error *error)
{
	return rename(from, to) == 0 || (errno == ENOENT && file_exists(to)) ||
	       FAIL_ERRNO(error, "cannot rename %s", from);
}

bool snapshot_file_publish(const char *dir, const struct stored_snapshot *snapshot,
			   struct error *error)
{
	char name[SNAPSHOT_NAME_SIZE], from[PATH_MAX], to[PATH_MAX];

	/* libraft ends the name with a time, which it needs only to tell equal snapshots apart. */
	snprintf(name, SNAPSHOT_NAME_SIZE, PREFIX "%" PRIu64 "-%" PRIu64 "-1", snapshot->term,
		 snapshot->index);
	return move(meta_path(from, dir, DRAFT), meta_path(to, dir, name), error) &&
	       move(file_path(from, dir, DRAFT), file_path(to, dir, name), error) &&
	       file_sync_dir(dir, error);
}

void snapshot_file_release(int fd)
{
	struct stat about;
	/* Another name may be somebody's copy of the directory. */
	size_t size = fstat(fd, &about) == 0 && about.st_nlink == 0 ? (size_t)about.st_size : 0;

	while (size > SYNC_BYTES && ftruncate(fd, (off_t)(size -= SYNC_BYTES)) == 0)
		continue;
	close(fd);
}
