#include "cluster/disk/datadir.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "cluster/peer/protocol.h"
#include "common/text.h"
#include "store/sqlite/backup.h"

#define IDENTITY "node.json"
#define FORMAT 1
#define KEY_MIN 32

static const struct json_word stages[] = {
	{"founding", STAGE_FOUNDING},
	{"joining", STAGE_JOINING},
	{"restoring", STAGE_RESTORING},
	{"recovering", STAGE_RECOVERING},
	{"member", STAGE_MEMBER},
	{"removed", STAGE_REMOVED},
	{NULL, 0},
};

bool datadir_set_stage(struct datadir *dir, enum node_stage stage, struct error *error)
{
	json_t *identity = json_pack("{si so ss so}", "format", FORMAT, "id", json_of_u64(dir->id),
				     "name", dir->name, "stage", json_of_word(stages, stage));
	struct buf text = {0};
	char path[PATH_MAX];

	dir->stage = stage;
	json_write(&text, identity);
	bool ok = file_write_line(file_path(path, dir->path, IDENTITY), buf_text(&text), error);
	buf_free(&text);
	json_decref(identity);
	return ok;
}

bool datadir_set_key(struct datadir *dir, const char *key, struct error *error)
{
	char path[PATH_MAX];

	text_copy(dir->key, sizeof(dir->key), key);
	return file_write_line(file_path(path, dir->path, DATADIR_KEY), dir->key, error);
}

static const char *const accepted_files[] = {DATADIR_KEY ".old", DATADIR_KEY ".new"};

bool datadir_accept_key(struct datadir *dir, const char *key, struct error *error)
{
	char path[PATH_MAX];
	bool ok = true;

	for (size_t i = 0; ok && i < ARRAY_LEN(accepted_files); i++) {
		text_copy(dir->also_accepted[i], CLUSTER_KEY_SIZE, i ? key : dir->key);
		ok = file_write_line(file_path(path, dir->path, accepted_files[i]),
				     dir->also_accepted[i], error);
	}
	return ok;
}

bool datadir_forget_keys(struct datadir *dir, struct error *error)
{
	memset(dir->also_accepted, 0, sizeof(dir->also_accepted));
	for (size_t i = 0; i < ARRAY_LEN(accepted_files); i++)
		if (unlinkat(dir->lock, accepted_files[i], 0) != 0 && errno != ENOENT)
			return FAIL(error, "cannot remove %s: %s", accepted_files[i],
				    strerror(errno));
	return fsync(dir->lock) == 0 ||
	       FAIL(error, "cannot sync %s: %s", dir->path, strerror(errno));
}

struct buf datadir_keys(const struct datadir *dir)
{
	struct buf keys = {0};

	buf_str(&keys, dir->key);
	for (size_t i = 0; i < ARRAY_LEN(dir->also_accepted); i++)
		if (dir->also_accepted[i][0])
			buf_str(&keys, dir->also_accepted[i]);
	return keys;
}

static bool read_identity(struct datadir *dir, const char *path, struct error *error)
{
	json_t *identity = json_load_file(path, 0, NULL);
	json_int_t format = json_integer_value(json_object_get(identity, "format"));
	const char *name = "";
	uint8_t stage = UINT8_MAX;

	dir->id = (uint64_t)json_integer_value(json_object_get(identity, "id"));
	bool ok = format == FORMAT && dir->id && json_get_string(identity, "name", &name, error) &&
		  json_get_word(identity, "stage", stages, &stage, error) && stage != UINT8_MAX &&
		  peer_check_name(name, error);
	text_copy(dir->name, sizeof(dir->name), name);
	dir->stage = stage;
	json_decref(identity);
	if (format > FORMAT)
		return FAIL(error, "a newer cdcd wrote %s; upgrade cdcd on this node", path);
	return ok || FAIL(error, "%s is damaged or unreadable", path);
}

static bool read_key(struct datadir *dir, const char *path, struct error *error)
{
	if (!file_read_word(path, dir->key, sizeof(dir->key), error))
		return false;
	return strlen(dir->key) >= KEY_MIN ||
	       FAIL(error, "%s: a cluster key has at least %d characters", path, KEY_MIN);
}

static bool choose_name(struct datadir *dir, const char *name, struct error *error)
{
	char host[256] = "";

	if (!name && gethostname(host, sizeof(host) - 1) == 0)
		host[strcspn(host, ".")] = 0;
	text_copy(dir->name, sizeof(dir->name), name ? name : host);
	return peer_check_name(name ? name : host, error) || FAIL_IN(error, "--name: ");
}

static bool prepare_founder(struct datadir *dir, const struct datadir_options *options,
			    struct error *error)
{
	char path[PATH_MAX], token[SECRET_TEXT_SIZE];

	file_path(path, dir->path, DATADIR_SEED);
	unlink(path);
	if (options->backup_file && !backup_to_seed(options->backup_file, path, error))
		return false;
	secret_generate(token);
	return file_write_line(file_path(path, dir->path, DATADIR_TOKEN), token, error);
}

static bool create_node(struct datadir *dir, const struct datadir_options *options,
			struct error *error)
{
	char path[PATH_MAX];

	if (file_exists(file_path(path, dir->path, DATADIR_RAFT)) ||
	    file_exists(file_path(path, dir->path, DATADIR_STATE)))
		return FAIL(error,
			    "%s holds a node's data but no " IDENTITY
			    "; put that file back, or empty the directory and join again",
			    dir->path);
	if (!options->bootstrap && !options->join)
		return FAIL(error,
			    "%s is empty; use --bootstrap to found a cluster or --join to join one",
			    dir->path);
	if (options->join && !options->key_file)
		return FAIL(error, "--join needs --cluster-key-file");
	dir->id = secret_random_id();
	secret_generate(dir->key);
	return choose_name(dir, options->name, error) &&
	       (!options->key_file || read_key(dir, options->key_file, error)) &&
	       (options->join || prepare_founder(dir, options, error)) &&
	       datadir_set_key(dir, dir->key, error) &&
	       datadir_set_stage(dir, options->join ? STAGE_JOINING : STAGE_FOUNDING, error);
}

/* Until it is a member, a node can be started again with the right key or another name. */
static bool resume_joining(struct datadir *dir, const struct datadir_options *options,
			   struct error *error)
{
	if (!options->join || !options->key_file)
		return FAIL(error,
			    "the node in %s has not finished joining; start it with --join and "
			    "--cluster-key-file, or empty the directory",
			    dir->path);
	return (!options->name || choose_name(dir, options->name, error)) &&
	       read_key(dir, options->key_file, error) && datadir_set_key(dir, dir->key, error);
}

bool datadir_open(struct datadir *dir, const struct datadir_options *options, struct error *error)
{
	char path[PATH_MAX];

	*dir = (struct datadir){.path = options->path};
	if (!file_make_dir(dir->path, error))
		return false;
	dir->lock = open(dir->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (dir->lock < 0)
		return FAIL(error, "cannot open %s: %s", dir->path, strerror(errno));
	if (flock(dir->lock, LOCK_EX | LOCK_NB) != 0)
		return FAIL(error, "%s is in use by another cdcd", dir->path);
	if (!file_exists(file_path(path, dir->path, IDENTITY)))
		return create_node(dir, options, error);
	if (!read_identity(dir, path, error))
		return false;
	if (dir->stage == STAGE_JOINING)
		return resume_joining(dir, options, error);
	if (dir->stage == STAGE_REMOVED)
		return FAIL(error,
			    "the node %s was removed from its cluster; to bring it back, empty %s "
			    "and start it with --join",
			    dir->name, dir->path);
	if (options->name && strcmp(options->name, dir->name) != 0)
		return FAIL(error, "%s belongs to the node %s, not to %s", dir->path, dir->name,
			    options->name);
	for (size_t i = 0; i < ARRAY_LEN(accepted_files); i++)
		if (file_exists(file_path(path, dir->path, accepted_files[i])) &&
		    !file_read_word(path, dir->also_accepted[i], CLUSTER_KEY_SIZE, error))
			return false;
	return read_key(dir, file_path(path, dir->path, DATADIR_KEY), error);
}

uint64_t datadir_free_bytes(const struct datadir *dir)
{
	struct statvfs usage;

	return fstatvfs(dir->lock, &usage) == 0 ? (uint64_t)usage.f_bavail * usage.f_frsize
						: UINT64_MAX;
}
