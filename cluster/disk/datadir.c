#include "cluster/disk/datadir.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "cluster/disk/raft_log.h"
#include "cluster/disk/spare.h"
#include "common/restart.h"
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

static bool write_line(const struct datadir *dir, const char *name, const char *line,
		       struct error *error)
{
	struct buf text = {0};

	buf_printf(&text, "%s\n", line);
	bool ok = spare_write(dir->path, name, reader_of_buf(&text), error);
	buf_free(&text);
	return ok;
}

bool datadir_set_stage(struct datadir *dir, enum node_stage stage, struct error *error)
{
	json_t *identity = json_pack("{si so ss so}", "format", FORMAT, "id", json_of_u64(dir->id),
				     "name", dir->name, "stage", json_of_word(stages, stage));
	struct buf text = {0};

	dir->stage = stage;
	json_write(&text, identity);
	bool ok = write_line(dir, IDENTITY, buf_text(&text), error);
	buf_free(&text);
	json_decref(identity);
	return ok;
}

bool datadir_set_key(struct datadir *dir, const char *key, struct error *error)
{
	text_copy(dir->key, sizeof(dir->key), key);
	return write_line(dir, DATADIR_KEY, dir->key, error);
}

static const char *const accepted_files[] = {DATADIR_KEY ".old", DATADIR_KEY ".new"};

bool datadir_accept_key(struct datadir *dir, const char *key, struct error *error)
{
	bool ok = true;

	for (size_t i = 0; ok && i < ARRAY_LEN(accepted_files); i++) {
		text_copy(dir->also_accepted[i], CLUSTER_KEY_SIZE, i ? key : dir->key);
		ok = write_line(dir, accepted_files[i], dir->also_accepted[i], error);
	}
	return ok;
}

bool datadir_forget_keys(struct datadir *dir, struct error *error)
{
	memset(dir->also_accepted, 0, sizeof(dir->also_accepted));
	for (size_t i = 0; i < ARRAY_LEN(accepted_files); i++)
		if (!spare_remove(dir->path, accepted_files[i], error))
			return false;
	return file_sync_dir(dir->path, error);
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
		  node_check_name(name, error);
	text_copy(dir->name, sizeof(dir->name), name);
	dir->stage = stage;
	json_decref(identity);
	if (format > FORMAT) {
		error_format(error, "a newer cdcd wrote %s; upgrade cdcd on this node", path);
		error->number = ENOTSUP;
		return false;
	}
	return ok || FAIL(error, "%s is damaged or unreadable", path);
}

static bool read_key(struct datadir *dir, const char *path, struct error *error)
{
	if (!file_read_word(path, dir->key, sizeof(dir->key), error))
		return false;
	return strlen(dir->key) >= KEY_MIN ||
	       FAIL(error, "%s: a cluster key has at least %d characters", path, KEY_MIN);
}

static bool is_identity(const char *path)
{
	struct error error;

	return read_identity(&(struct datadir){0}, path, &error) || error.number == ENOTSUP;
}

static bool is_key(const char *path)
{
	return read_key(&(struct datadir){0}, path, &(struct error){0});
}

static bool is_key_or_absent(const char *path)
{
	return !file_exists(path) || is_key(path);
}

/* An empty folder for the log may be a mount point, or made by a package. */
static bool holds_data(const struct datadir *dir)
{
	struct buf names = {0};
	char path[PATH_MAX];
	bool found = false;

	file_list(file_path(path, dir->path, RAFT_LOG_DIR), &names, &(struct error){0});
	for (struct reader in = reader_of_buf(&names); reader_more(&in);)
		found |= strcmp(reader_str(&in), "lost+found") != 0;
	buf_free(&names);
	return found || file_exists(file_path(path, dir->path, RAFT_LOG_MANIFEST)) ||
	       file_exists(file_path(path, dir->path, DATADIR_STATE));
}

/* The identity goes last, so that this is repeated after a crash. */
static bool forget_founding(const struct datadir *dir, struct error *error)
{
	return raft_log_remove(dir->path, error) && file_remove(dir->path, DATADIR_STATE, error) &&
	       file_remove(dir->path, DATADIR_TOKEN, error) &&
	       spare_remove(dir->path, IDENTITY, error);
}

static bool choose_name(struct datadir *dir, const char *name, struct error *error)
{
	char host[256] = "";

	if (!name && gethostname(host, sizeof(host) - 1) == 0)
		host[strcspn(host, ".")] = 0;
	text_copy(dir->name, sizeof(dir->name), name ? name : host);
	return node_check_name(name ? name : host, error) || FAIL_IN(error, "--name: ");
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
	if (holds_data(dir))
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
	dir->is_new_cluster = !options->join && !options->backup_file;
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

static bool resume_node(struct datadir *dir, const struct datadir_options *options,
			struct error *error)
{
	char path[PATH_MAX];

	/* A founding that did not get through has nothing to keep, and must be asked for again. */
	dir->is_new_cluster = dir->stage == STAGE_FOUNDING &&
			      !file_exists(file_path(path, dir->path, DATADIR_SEED));
	if (dir->is_new_cluster && (!options->bootstrap || options->backup_file))
		return forget_founding(dir, error) && create_node(dir, options, error);
	if (dir->stage == STAGE_JOINING)
		return resume_joining(dir, options, error);
	if (dir->stage == STAGE_REMOVED && !options->recover)
		return FAIL(error,
			    "the node %s was removed from its cluster; to bring it back, empty %s "
			    "and start it with --join",
			    dir->name, dir->path);
	if (options->name && strcmp(options->name, dir->name) != 0)
		return FAIL(error, "%s belongs to the node %s, not to %s", dir->path, dir->name,
			    options->name);
	for (size_t i = 0; i < ARRAY_LEN(accepted_files); i++)
		if (!spare_check(dir->path, accepted_files[i], is_key_or_absent, error) ||
		    (file_exists(file_path(path, dir->path, accepted_files[i])) &&
		     !file_read_word(path, dir->also_accepted[i], CLUSTER_KEY_SIZE, error)))
			return false;
	return spare_check(dir->path, DATADIR_KEY, is_key, error) &&
	       read_key(dir, file_path(path, dir->path, DATADIR_KEY), error);
}

bool datadir_is_in_place(const struct datadir *dir)
{
	char path[PATH_MAX];

	return file_exists(file_path(path, dir->path, IDENTITY));
}

bool datadir_open(struct datadir *dir, const struct datadir_options *given, struct error *error)
{
	struct datadir_options own = *given, *options = &own;
	char path[PATH_MAX];

	/* How the node once joined says nothing of the restored cluster, which needs a new key. */
	if (own.backup_file && own.join) {
		own.join = false;
		own.key_file = NULL;
	}
	*dir = (struct datadir){.path = options->path};
	if (!file_make_dir(dir->path, error))
		return false;
	dir->lock = open(dir->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (dir->lock < 0)
		return FAIL(error, "cannot open %s: %s", dir->path, strerror(errno));
	if (flock(dir->lock, LOCK_EX | LOCK_NB) != 0)
		return FAIL(error, "%s is in use by another cdcd", dir->path);
	/* Spares that outlive the rest were missed by an operator who emptied the directory. */
	if (holds_data(dir) && !spare_check(dir->path, IDENTITY, is_identity, error))
		return false;
	/* With --bootstrap it would found an empty cluster, and give its hosts an empty page. */
	if (!datadir_is_in_place(dir) && restart_had_data())
		return FAIL(error, "%s was emptied while its node ran", dir->path);
	if (!datadir_is_in_place(dir))
		return create_node(dir, options, error);
	return read_identity(dir, file_path(path, dir->path, IDENTITY), error) &&
	       resume_node(dir, options, error);
}
