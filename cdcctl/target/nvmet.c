/*
 * Linux's target. This reads configfs and not the target's log, which would show only the
 * subsystems that allow this machine's own NQN. A plain tree of the same shape works too.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "cdcctl/target/target.h"
#include "common/file.h"

/* Each use clears that much, and a start makes tens of thousands of paths. */
#define PATH_ROOM 1024
#define PATH_OF(...) join((char[PATH_ROOM]){0}, (const char *const[]){__VA_ARGS__, NULL})
#define CHOICE(port, name, ...) choice(port, name, (const char *const[]){__VA_ARGS__, NULL})
#define EACH_NAME(name, names)                                                                     \
	for (const char *(name) = (const char *)(names).data;                                      \
	     (name) && (name) < (const char *)(names).data + (names).len;                          \
	     (name) += strlen(name) + 1)

/* A host's own key comes last, since with it the kernel begins to use the others. */
static const char *const key_attributes[] = {"dhchap_hash", "dhchap_dhgroup", "dhchap_ctrl_key",
					     "dhchap_key"};

/* A path that does not fit becomes "", which no call accepts. */
static const char *join(char out[PATH_ROOM], const char *const *parts)
{
	char *end = out;

	for (size_t i = 0; parts[i]; i++) {
		if ((size_t)(end - out) + strlen(parts[i]) + 2 > PATH_ROOM)
			return "";
		end = stpcpy(i ? stpcpy(end, "/") : end, parts[i]);
	}
	return out;
}

/* "" if the kernel has no such attribute. */
static const char *attribute(char out[TRADDR_MAX + 1], const char *dir, const char *name)
{
	int fd = open(PATH_OF(dir, name), O_RDONLY | O_CLOEXEC);
	ssize_t len = fd < 0 ? 0 : read(fd, out, TRADDR_MAX);

	if (fd >= 0)
		close(fd);
	out[MAX_OF(len, 0)] = 0;
	out[strcspn(out, "\r\n")] = 0;
	return out;
}

/* The attribute's place among the words, counted from 1; or 0. */
static uint8_t choice(const char *dir, const char *name, const char *const *words)
{
	char text[TRADDR_MAX + 1];

	attribute(text, dir, name);
	for (uint8_t i = 0; words[i]; i++)
		if (strcmp(words[i], text) == 0)
			return i + 1;
	return 0;
}

/*
 * Appends two strings for each link in a directory: its name, which may be anything, and the name
 * of what it leads to, which is what counts for the kernel.
 */
static bool list_links(const char *path, struct buf *names, struct error *error)
{
	DIR *dir = opendir(path);
	char text[PATH_ROOM];

	if (!dir)
		return errno == ENOENT || FAIL_ERRNO(error, "%s", path);
	for (const struct dirent *it; (it = readdir(dir));) {
		if (strcmp(it->d_name, ".") == 0 || strcmp(it->d_name, "..") == 0)
			continue;
		ssize_t len = readlinkat(dirfd(dir), it->d_name, text, sizeof(text) - 1);
		if (len < 0 && errno == ENOENT)
			continue;
		while (len > 0 && text[len - 1] == '/')
			len--;
		text[MAX_OF(len, 0)] = 0;
		buf_str(names, it->d_name);
		buf_str(names, len > 0 ? basename(text) : it->d_name);
	}
	closedir(dir);
	return true;
}

/* Takes the next pair of list_links. name may be NULL. */
static const char *next_link(struct reader *links, const char **name)
{
	const char *own = reader_str(links);

	if (name)
		*name = own;
	return reader_str(links);
}

static bool read_port(struct target *target, const char *id, struct error *error)
{
	static const uint8_t tls[] = {SECTYPE_TLS13};
	const char *port = PATH_OF(target->path, "ports", id);
	char traddr[TRADDR_MAX + 1], trsvcid[TRADDR_MAX + 1];
	struct record fields = {.traddr = attribute(traddr, port, "addr_traddr"),
				.trsvcid = attribute(trsvcid, port, "addr_trsvcid"),
				.portid = (uint16_t)strtoul(id, NULL, 10),
				.tsas = tls,
				.attributes = (const uint8_t *)"",
				.cntlid = CNTLID_DYNAMIC,
				.asqsz = ASQSZ_DEFAULT,
				.trtype = CHOICE(port, "addr_trtype", "rdma", "fc", "tcp"),
				.adrfam = CHOICE(port, "addr_adrfam", "ipv4", "ipv6", "ib", "fc"),
				.subtype = SUBTYPE_NVME,
				.treq = CHOICE(port, "addr_treq", "required", "not required")};
	struct buf names = {0};

	if (fields.trtype == TRTYPE_TCP && CHOICE(port, "addr_tsas", "tls1.3"))
		fields.tsas_len = sizeof(tls);
	bool ok = list_links(PATH_OF(port, "subsystems"), &names, error);
	for (struct reader links = reader_of_buf(&names); reader_more(&links);) {
		fields.nqn = next_link(&links, NULL);
		target_add_port(target, &fields);
	}
	buf_free(&names);
	return ok;
}

static bool read_ports(struct target *target, struct error *error)
{
	struct buf ports = {0};
	bool ok = (access(PATH_OF(target->path, "ports"), R_OK | X_OK) == 0 ||
		   FAIL(error, "no port exports a subsystem: ports: %s", strerror(errno))) &&
		  file_list(PATH_OF(target->path, "ports"), &ports, error);

	target_note_file(target, PATH_OF(target->path, "ports"));
	target_note_file(target, PATH_OF(target->path, "subsystems"));
	target->has_ports = ports.len;
	EACH_NAME (id, ports)
		ok = ok && read_port(target, id, error);
	buf_free(&ports);
	return ok;
}

static bool is_file_name(const char *name)
{
	return !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

/* A new object, or null for a host without a key. */
static json_t *read_keys(const struct target *target, const char *host)
{
	const char *dir = PATH_OF(target->path, "hosts", host);
	char text[TRADDR_MAX + 1];

	if (!is_file_name(host) || !attribute(text, dir, "dhchap_key")[0])
		return json_null();

	json_t *keys = json_object();
	for (size_t i = 0; i < ARRAY_LEN(key_attributes); i++)
		if (attribute(text, dir, key_attributes[i])[0])
			json_object_set_new(keys, key_attributes[i], json_string(text));
	return keys;
}

/* A host's keys serve all subsystems, so keys_by_host has those that have been read. */
static bool read_list(const struct target *target, struct host_list *list, json_t *keys_by_host,
		      struct error *error)
{
	const char *dir = PATH_OF(target->path, "subsystems", NQN_OF(list));
	char any[TRADDR_MAX + 1];
	struct buf names = {0};

	host_lists_begin_read(list);
	list->exists = attribute(any, dir, "attr_allow_any_host")[0] || file_exists(dir);
	if (!list->exists)
		return true;
	list->open = strcmp(any, "1") == 0;

	bool ok = list_links(PATH_OF(dir, "allowed_hosts"), &names, error);
	for (struct reader links = reader_of_buf(&names); reader_more(&links);)
		host_lists_obtain(list, next_link(&links, NULL))->present = true;
	buf_free(&names);
	HOSTS_EACH (host, list) {
		json_t *keys = json_object_get(keys_by_host, NQN_OF(host));

		if (!keys)
			json_object_set_new_nocheck(keys_by_host, NQN_OF(host),
						    keys = read_keys(target, NQN_OF(host)));
		host_lists_set_keys(host, json_is_object(keys) ? keys : NULL);
	}
	return ok;
}

static bool read_lists(const struct target *target, struct host_lists *lists, bool all,
		       struct error *error)
{
	json_t *keys_by_host = json_object();
	struct buf subsystems = {0};
	bool ok = !all || file_list(PATH_OF(target->path, "subsystems"), &subsystems, error);

	json_object_clear(target->made_hosts);
	EACH_NAME (nqn, subsystems)
		host_lists_obtain_list(lists, nqn);
	LISTS_EACH (list, lists)
		if (ok && (all || list->stale))
			ok = read_list(target, list, keys_by_host, error);
	buf_free(&subsystems);
	json_decref(keys_by_host);
	return ok;
}

static bool succeeded(int result, int harmless, struct error *error)
{
	return result == 0 || errno == harmless || FAIL(error, "%s", strerror(errno));
}

/* configfs has the file already. A plain tree may not. */
static bool write_attribute(const char *dir, const char *name, const char *value,
			    struct error *error)
{
	int fd = open(PATH_OF(dir, name), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
	bool ok = (fd >= 0 && dprintf(fd, "%s\n", value) > 0) ||
		  FAIL(error, "%s: %s", name, strerror(errno));

	if (fd >= 0)
		close(fd);
	return ok;
}

/* The kernel resolves a link's text at once, from our working directory. */
static const char *host_dir(char out[PATH_ROOM], const struct target *target, const char *host)
{
	char working[PATH_ROOM] = "";

	if (target->path[0] != '/' && !getcwd(working, sizeof(working)))
		return "";
	return join(out, (const char *const[]){working, target->path + (target->path[0] == '/'),
					       "hosts", host, NULL});
}

static bool make_host(const struct target *target, const char *dir, json_t *keys,
		      struct error *error)
{
	bool ok = mkdir(dir, 0755) == 0 || errno == EEXIST ||
		  (succeeded(mkdir(PATH_OF(target->path, "hosts"), 0755), EEXIST, error) &&
		   succeeded(mkdir(dir, 0755), EEXIST, error));

	for (size_t i = 0; ok && i < ARRAY_LEN(key_attributes); i++) {
		const char *value = json_string_value(json_object_get(keys, key_attributes[i]));

		ok = !value || write_attribute(dir, key_attributes[i], value, error);
	}
	return ok;
}

/* A link of that name may lead to another host. The kernel refuses a second link to the same. */
static bool link_host(const char *list, const char *dir, const char *host, struct error *error)
{
	char other[32];

	if (symlink(dir, PATH_OF(list, host)) == 0)
		return true;
	if (errno == ENOENT && mkdir(list, 0755) == 0)
		return succeeded(symlink(dir, PATH_OF(list, host)), 0, error);
	if (errno != EEXIST)
		return FAIL(error, "%s", strerror(errno));
	snprintf(other, sizeof(other), "host-%016" PRIx64, XXH3_64bits(host, strlen(host)));
	return succeeded(symlink(dir, PATH_OF(list, other)), EEXIST, error);
}

static bool allow(const struct target *target, const char *subsystem,
		  const struct listed_host *host, json_t *keys, struct error *error)
{
	char room[PATH_ROOM];
	const char *dir = host_dir(room, target, NQN_OF(host));

	if (!is_file_name(NQN_OF(host)))
		return FAIL(error, "Linux cannot have a host of that name");
	if (!json_object_get(target->made_hosts, NQN_OF(host))) {
		if (!make_host(target, dir, keys, error))
			return false;
		json_object_set_new_nocheck(target->made_hosts, NQN_OF(host), json_true());
	}
	return host->present ||
	       link_host(PATH_OF(target->path, "subsystems", subsystem, "allowed_hosts"), dir,
			 NQN_OF(host), error);
}

/* The host's own directory stays, since it may hold keys. */
static bool revoke_host(const struct target *target, const char *subsystem, const char *host,
			struct error *error)
{
	const char *list = PATH_OF(target->path, "subsystems", subsystem, "allowed_hosts"), *name;
	struct buf names = {0};
	bool ok = list_links(list, &names, error);

	for (struct reader links = reader_of_buf(&names); ok && reader_more(&links);)
		if (strcmp(next_link(&links, &name), host) == 0)
			ok = succeeded(unlink(PATH_OF(list, name)), ENOENT, error);
	buf_free(&names);
	return ok;
}

static bool set_open(const struct target *target, const char *subsystem, bool open,
		     struct error *error)
{
	return write_attribute(PATH_OF(target->path, "subsystems", subsystem),
			       "attr_allow_any_host", open ? "1" : "0", error);
}

const struct target_kind nvmet_target = {"nvmet",
					 read_ports,
					 read_lists,
					 allow,
					 revoke_host,
					 set_open,
					 .ports_come_last = true,
					 .dual_stack = true};
