#include "tests/simulation/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cluster/disk/raft_log.h"
#include "common/vec.h"
#include "tests/simulation/world.h"

#define SECTOR 512

struct unsynced_data {
	struct list entry;
	int fd;
	ino_t inode;
	size_t offset, len, old_size;
	struct buf old;
	bool dropped; /* only the cache has it, and no sync will change that */
};

/* Undone by moving now back to was, or with no was, by removing it. */
struct unsynced_name {
	struct list entry;
	char *now, *was;
	bool in_trash;
};

struct disk *disk_in_use;

/* NOLINTBEGIN(clang-diagnostic-reserved-identifier): the linker's --wrap fixes these names */
int __real_open(const char *path, int flags, ...);
ssize_t __real_pwrite(int fd, const void *bytes, size_t len, off_t offset);
int __real_ftruncate(int fd, off_t len);
int __real_rename(const char *from, const char *to);
int __real_unlink(const char *path);

static bool refuses(bool grows)
{
	struct disk *disk = disk_in_use;

	if (disk->calls_left == 0)
		errno = EIO;
	else if (grows && disk->full)
		errno = ENOSPC;
	else
		return disk->calls_left -= disk->calls_left > 0, false;
	return true;
}

static void note_name(const char *now, const char *was, bool in_trash)
{
	struct unsynced_name *it = mem_alloc(sizeof(*it));

	*it = (struct unsynced_name){
		.now = mem_strdup(now), was ? mem_strdup(was) : NULL, in_trash};
	list_append(&disk_in_use->unsynced_names, &it->entry);
}

static int move_to_trash(const char *path)
{
	char trash[PATH_MAX + 32];

	snprintf(trash, sizeof(trash), "%s/trash%u", disk_in_use->path, disk_in_use->trash_count++);
	int status = __real_rename(path, trash);
	if (status == 0)
		note_name(trash, path, true);
	return status;
}

int __wrap_open(const char *path, int flags, ...)
{
	bool creates = disk_in_use && (flags & O_CREAT) && !file_exists(path);

	if (creates && refuses(true))
		return -1;
	if (disk_in_use && (flags & O_TRUNC) && refuses(false))
		return -1;
	int fd = __real_open(path, flags & O_WRONLY ? (flags & ~O_WRONLY) | O_RDWR : flags, 0600);
	if (creates && fd >= 0)
		note_name(path, NULL, false);
	return fd;
}

ssize_t __wrap_pwrite(int fd, const void *bytes, size_t len, off_t offset)
{
	struct stat about;

	if (!disk_in_use || fstat(fd, &about) != 0)
		return __real_pwrite(fd, bytes, len, offset);
	if (refuses(offset + (off_t)len > about.st_size))
		return -1;
	struct unsynced_data *it = mem_alloc(sizeof(*it));
	*it = (struct unsynced_data){
		.fd = dup(fd), about.st_ino, (size_t)offset, len, (size_t)about.st_size};
	size_t overwritten = offset < about.st_size ? MIN_OF(len, it->old_size - it->offset) : 0;
	REQUIRE(pread(fd, buf_extend(&it->old, overwritten), overwritten, offset) ==
			(ssize_t)overwritten,
		"a file cannot be read back");
	list_append(&disk_in_use->unsynced_data, &it->entry);
	return __real_pwrite(fd, bytes, len, offset);
}

int __wrap_ftruncate(int fd, off_t len)
{
	return disk_in_use && refuses(false) ? -1 : __real_ftruncate(fd, len);
}

static void forget_data(struct unsynced_data *it)
{
	list_remove(&it->entry);
	close(it->fd);
	buf_free(&it->old);
	free(it);
}

static void forget_name(struct unsynced_name *it)
{
	list_remove(&it->entry);
	if (it->in_trash)
		__real_unlink(it->now);
	free(it->now);
	free(it->was);
	free(it);
}

static void sync_names(struct disk *disk)
{
	LIST_EACH (node, &disk->unsynced_names)
		forget_name(CONTAINER_OF(node, struct unsynced_name, entry));
}

/* Where a synced write lies over a dropped one, it is what a power cut leaves. */
static void overlay(struct unsynced_data *dropped, const struct unsynced_data *synced)
{
	size_t from = MAX_OF(dropped->offset, synced->offset);
	size_t to = MIN_OF(dropped->offset + dropped->len, synced->offset + synced->len);

	buf_extend(&dropped->old, dropped->len - dropped->old.len);
	if (from < to)
		REQUIRE(pread(synced->fd, dropped->old.data + from - dropped->offset, to - from,
			      (off_t)from) >= 0,
			"a file cannot be read back");
}

static void sync_data(struct disk *disk, struct unsynced_data *it)
{
	it->dropped |= disk->drops;
	if (it->dropped)
		return;
	LIST_EACH (node, &disk->unsynced_data) {
		struct unsynced_data *other = CONTAINER_OF(node, struct unsynced_data, entry);

		if (other->dropped && other->inode == it->inode)
			overlay(other, it);
	}
	forget_data(it);
}

int __wrap_fsync(int fd)
{
	struct stat about;

	if (!disk_in_use || disk_in_use->lies || fstat(fd, &about) != 0)
		return 0;
	if (refuses(false))
		return -1;
	if (S_ISDIR(about.st_mode))
		sync_names(disk_in_use);
	LIST_EACH (node, &disk_in_use->unsynced_data)
		if (CONTAINER_OF(node, struct unsynced_data, entry)->inode == about.st_ino)
			sync_data(disk_in_use, CONTAINER_OF(node, struct unsynced_data, entry));
	errno = EIO;
	return disk_in_use->drops && !S_ISDIR(about.st_mode) ? -1 : 0;
}

int __wrap_fdatasync(int fd)
{
	return __wrap_fsync(fd);
}

int __wrap_rename(const char *from, const char *to)
{
	if (!disk_in_use || !file_exists(from))
		return __real_rename(from, to);
	if (refuses(false))
		return -1;
	move_to_trash(to);
	note_name(to, from, false);
	return __real_rename(from, to);
}

int __wrap_unlink(const char *path)
{
	if (!disk_in_use || !file_exists(path))
		return __real_unlink(path);
	return refuses(false) ? -1 : move_to_trash(path);
}

static void lose_data(const struct unsynced_data *it)
{
	uint8_t before[SECTOR];
	unsigned percent = (unsigned[]){0, 30, 100}[world_random(3)];

	for (size_t at = 0, len; at < it->len; at += len) {
		len = MIN_OF(SECTOR - (it->offset + at) % SECTOR, it->len - at);
		memset(before, 0, len);
		if (at < it->old.len)
			memcpy(before, it->old.data + at, MIN_OF(len, it->old.len - at));
		if (world_chance(percent))
			__real_pwrite(it->fd, before, len, (off_t)(it->offset + at));
	}
	if (!it->dropped && it->offset + it->len > it->old_size && world_chance(30))
		__real_ftruncate(it->fd, (off_t)it->old_size);
}

void disk_cut_power(struct disk *disk)
{
	for (struct list *node = disk->unsynced_data.prev; node != &disk->unsynced_data;) {
		struct unsynced_data *it = CONTAINER_OF(node, struct unsynced_data, entry);

		node = node->prev;
		lose_data(it);
		forget_data(it);
	}
	/* Replacing a file is one step, though it is noted as two. */
	bool replaced = false;
	for (struct list *node = disk->unsynced_names.prev; node != &disk->unsynced_names;) {
		struct unsynced_name *it = CONTAINER_OF(node, struct unsynced_name, entry);

		node = node->prev;
		if (!(replaced && it->in_trash) && !world_chance(70))
			break;
		replaced = !it->in_trash && it->was;
		if (it->was)
			__real_rename(it->now, it->was);
		else
			__real_unlink(it->now);
		forget_name(it);
	}
	sync_names(disk);
}
/* NOLINTEND(clang-diagnostic-reserved-identifier) */

void disk_sync_all(struct disk *disk)
{
	sync_names(disk);
	LIST_EACH (node, &disk->unsynced_data)
		forget_data(CONTAINER_OF(node, struct unsynced_data, entry));
}

void disk_init(struct disk *disk, const char *parent, unsigned number)
{
	*disk = (struct disk){.calls_left = -1};
	snprintf(disk->path, sizeof(disk->path), "%s/%u", parent, number);
	list_init(&disk->unsynced_data);
	list_init(&disk->unsynced_names);
	mkdir(disk->path, 0700);
}

/* Appends the paths of the log's files, sorted so that a seed picks the same one everywhere. */
static void list_files(const char *dir, struct vec *paths)
{
	char log_dir[PATH_MAX], path[PATH_MAX];
	struct buf names = {0};

	file_list(file_path(log_dir, dir, RAFT_LOG_DIR), &names, &(struct error){0});
	vec_push(paths, mem_strdup(file_path(path, dir, RAFT_LOG_MANIFEST)));
	for (struct reader in = reader_of_buf(&names); reader_more(&in);) {
		const char *name = reader_str(&in);

		if (strcmp(name, "damaged") != 0)
			vec_push(paths, mem_strdup(file_path(path, log_dir, name)));
	}
	vec_sort_unique(paths, (vec_order)strcmp);
	buf_free(&names);
}

static void free_paths(struct vec *paths)
{
	VEC_EACH (char *, path, paths)
		free(path);
	vec_free(paths);
}

void disk_flip_bit(struct disk *disk)
{
	struct vec paths = {0};
	struct buf bytes = {0};

	list_files(disk->path, &paths);
	const char *path = paths.items[world_random(paths.len)];
	file_read(path, SIZE_MAX, &bytes, &(struct error){0});
	size_t used = world_chance(90) ? mem_trim_zeros(bytes.data, bytes.len) : bytes.len;
	if (used) {
		size_t at = world_chance(30) ? used - 1 - world_random(MIN_OF(used, 100))
					     : world_random(used);
		int fd = open(path, O_WRONLY);

		bytes.data[at] ^= 1 << world_random(8);
		file_write_at(fd, bytes.data + at, 1, at);
		close(fd);
		world_trace("flipped a bit at %zu of %s", at, strrchr(path, '/'));
	}
	buf_free(&bytes);
	free_paths(&paths);
}

void disk_copy(const char *from, const char *to)
{
	struct vec paths = {0};
	struct error error;
	char path[PATH_MAX];

	disk_remove(to);
	file_make_dir(file_path(path, to, RAFT_LOG_DIR), &error);
	list_files(from, &paths);
	VEC_EACH (const char *, source, &paths) {
		struct buf bytes = {0};

		if (file_read(source, SIZE_MAX, &bytes, &error))
			file_write(file_path(path, to, source + strlen(from) + 1), bytes.data,
				   bytes.len, &error);
		buf_free(&bytes);
	}
	free_paths(&paths);
}

static int remove_one(const char *path, const struct stat *about, int type, struct FTW *where)
{
	return remove(path);
}

void disk_remove(const char *path)
{
	nftw(path, remove_one, 8, FTW_DEPTH | FTW_PHYS);
}
