#include "cluster/disk/manifest.h"

#include <errno.h>
#include <fcntl.h>
#include <isa-l/crc64.h>
#include <unistd.h>

#include "common/bytes.h"
#include "common/log.h"
#include "common/restart.h"
#include "common/text.h"

/* A copy is u64 format, sequence and version of the vote, the manifest, and a checksum. */
#define FORMAT 1
#define COPY_SIZE (sizeof(struct manifest) + 4 * sizeof(uint64_t))
#define SECOND_COPY_AT 4096
/* libraft's file is u64 format, version, term and vote. Odd versions go to the first. */
#define VOTE_FORMAT 1
#define VOTE_SIZE 32

static const char *const vote_names[] = {"metadata2", "metadata1"};

static void encode(uint8_t *out, const struct manifest_file *file, const struct manifest *it)
{
	const uint64_t fields[] = {
		FORMAT,		file->sequence,	    file->vote_version, it->term,    it->vote,
		it->last_index, it->snapshot_index, it->commit_index,	it->partner, it->health};

	_Static_assert(sizeof(fields) + 8 == COPY_SIZE, "every field is stored");
	for (size_t i = 0; i < ARRAY_LEN(fields); i++)
		put64(out + 8 * i, fields[i]);
	put64(out + sizeof(fields), crc64_ecma_refl(0, out, sizeof(fields)));
}

static bool take_copy(struct manifest_file *file, const struct buf *bytes, size_t offset)
{
	struct manifest *it = &file->saved;
	uint64_t *fields[] = {&file->sequence,	 &file->vote_version, &it->term,
			      &it->vote,	 &it->last_index,     &it->snapshot_index,
			      &it->commit_index, &it->partner,	      &it->health};

	if (bytes->len < offset + COPY_SIZE)
		return false;
	const uint8_t *copy = bytes->data + offset;
	if (get64(copy) != FORMAT ||
	    get64(copy + COPY_SIZE - 8) != crc64_ecma_refl(0, copy, COPY_SIZE - 8))
		return false;
	for (size_t i = 0, newer = get64(copy + 8) > file->sequence; newer && i < ARRAY_LEN(fields);
	     i++)
		*fields[i] = get64(copy + 8 * (i + 1));
	file->found = true;
	return true;
}

/*
 * libraft's files have no checksum. One counts only if it is newer than the manifest and its vote
 * is a later one, which a flipped bit in either its version or its vote cannot bring about.
 */
static void take_vote(struct manifest_file *file, const char *name, uint64_t known_version)
{
	struct manifest *it = &file->saved;
	struct buf bytes = {0};
	char path[PATH_MAX];
	struct error unused;

	file_read(file_path(path, file->log_dir, name), VOTE_SIZE, &bytes, &unused);
	struct reader in = reader_of_buf(&bytes);
	uint64_t format = reader_u64(&in), version = reader_u64(&in);
	uint64_t term = reader_u64(&in), vote = reader_u64(&in);
	bool usable = reader_done(&in) && format == VOTE_FORMAT && term <= UINT32_MAX &&
		      version <= INT64_MAX;

	buf_free(&bytes);
	if (!usable || version <= known_version)
		return;
	file->vote_version = MAX_OF(file->vote_version, version);
	if (term > it->term || (term == it->term && !it->vote)) {
		it->term = term;
		it->vote = vote;
	}
}

bool manifest_open(struct manifest_file *file, const char *path, const char *log_dir,
		   struct error *error)
{
	struct buf bytes = {0};

	*file = (struct manifest_file){.fd = -1, .vote_fds = {-1, -1}};
	text_copy(file->path, sizeof(file->path), path);
	text_copy(file->log_dir, sizeof(file->log_dir), log_dir);
	bool read = file_read(path, MIB, &bytes, error), exists = read || error->number != ENOENT;
	int good = take_copy(file, &bytes, 0) + take_copy(file, &bytes, SECOND_COPY_AT);
	buf_free(&bytes);
	if (!read && exists && error->number && error->number != EIO)
		return false;
	if (exists && good < 2) {
		log_error("%s is damaged%s", path, good ? "; using its other copy" : "");
		restart_count_damage();
	}
	file->lost = exists && !good;
	if (file->lost)
		file->saved.health = LOG_HEALING;
	uint64_t known_version = file->vote_version;
	for (size_t i = 0; i < ARRAY_LEN(vote_names); i++)
		take_vote(file, vote_names[i], known_version);
	return true;
}

void manifest_close(struct manifest_file *file)
{
	int *fds[] = {&file->fd, &file->vote_fds[0], &file->vote_fds[1]};

	for (size_t i = 0; i < ARRAY_LEN(fds); i++) {
		if (*fds[i] >= 0)
			close(*fds[i]);
		*fds[i] = -1;
	}
}

/* Both files are written, so that a damaged one does not last. */
static bool write_votes(struct manifest_file *file, const struct manifest *it, struct error *error)
{
	char path[PATH_MAX];
	uint8_t bytes[VOTE_SIZE];

	for (uint64_t version = file->vote_version - 1; version <= file->vote_version; version++) {
		int *fd = &file->vote_fds[version % 2];

		file_path(path, file->log_dir, vote_names[version % 2]);
		put64(bytes, VOTE_FORMAT);
		put64(bytes + 8, version);
		put64(bytes + 16, it->term);
		put64(bytes + 24, it->vote);
		if (*fd < 0)
			*fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
		if (*fd < 0 || !file_write_at(*fd, bytes, sizeof(bytes), 0))
			return FAIL_ERRNO(error, "cannot write %s", path);
	}
	file->vote_unsynced = true;
	return true;
}

static bool write_copies(struct manifest_file *file, const struct manifest *it, bool sync,
			 struct error *error)
{
	uint8_t bytes[SECOND_COPY_AT + COPY_SIZE] = {0};

	file->sequence++;
	encode(bytes, file, it);
	encode(bytes + SECOND_COPY_AT, file, it);
	if (!file->found && !file_write(file->path, bytes, sizeof(bytes), error))
		return false;
	file->found = true;
	if (file->fd < 0)
		file->fd = open(file->path, O_WRONLY | O_CLOEXEC);
	file->unsynced = !sync;
	return (file->fd >= 0 && file_write_at(file->fd, bytes, sizeof(bytes), 0) &&
		(!sync || fdatasync(file->fd) == 0)) ||
	       FAIL_ERRNO(error, "cannot write %s", file->path);
}

bool manifest_save(struct manifest_file *file, const struct manifest *next, struct error *error)
{
	const struct manifest *now = &file->saved;
	bool votes = next->term != now->term || next->vote != now->vote || file->vote_fds[0] < 0 ||
		     file->vote_fds[1] < 0;
	bool sync = votes || next->last_index < now->last_index || next->partner != now->partner ||
		    next->health != now->health;

	file->vote_version += votes ? 2 : 0;
	if (!write_copies(file, next, sync, error) || (votes && !write_votes(file, next, error)))
		return false;
	file->saved = *next;
	return true;
}

bool manifest_sync(struct manifest_file *file, struct error *error)
{
	if ((file->unsynced && fdatasync(file->fd) != 0) ||
	    (file->vote_unsynced &&
	     (fdatasync(file->vote_fds[0]) != 0 || fdatasync(file->vote_fds[1]) != 0)))
		return FAIL_ERRNO(error, "cannot sync %s", file->path);
	file->unsynced = file->vote_unsynced = false;
	return true;
}
