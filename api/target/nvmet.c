/*
 * Linux's target. This reads configfs and not the target's log, which would show only the
 * subsystems that allow this machine's own NQN. A plain tree of the same shape works too.
 */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/target/target.h"
#include "common/file.h"

#define PATH_OF(...) join((char[PATH_MAX]){0}, (const char *const[]){__VA_ARGS__, NULL})
#define CHOICE(port, name, ...) choice(port, name, (const char *const[]){__VA_ARGS__, NULL})
#define EACH_NAME(name, names)                                                                     \
	for (const char *(name) = (const char *)(names).data;                                      \
	     (name) && (name) < (const char *)(names).data + (names).len;                          \
	     (name) += strlen(name) + 1)

/* A path that does not fit becomes "", which no call accepts. */
static const char *join(char out[PATH_MAX], const char *const *parts)
{
	size_t len = 0;

	for (size_t i = 0; parts[i] && len < PATH_MAX; i++)
		len += (size_t)snprintf(out + len, PATH_MAX - len, i ? "/%s" : "%s", parts[i]);
	return len < PATH_MAX ? out : "";
}

/* "" if the kernel has no such attribute. */
static const char *attribute(char out[TRADDR_MAX + 1], const char *dir, const char *name)
{
	FILE *file = fopen(PATH_OF(dir, name), "re");

	if (!file || !fgets(out, TRADDR_MAX + 1, file))
		out[0] = 0;
	if (file)
		fclose(file);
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
	/* A loop port is of no use to another machine. */
	bool ok = !fields.trtype || file_list(PATH_OF(port, "subsystems"), &names, error);
	EACH_NAME (nqn, names) {
		fields.nqn = nqn;
		target_add_port(target, &fields);
	}
	buf_free(&names);
	return ok;
}

static bool read_list(const struct target *target, struct host_lists *lists, const char *nqn,
		      struct error *error)
{
	const char *dir = PATH_OF(target->path, "subsystems", nqn);
	struct host_list *list =
		host_lists_note(lists, nqn, CHOICE(dir, "attr_allow_any_host", "1"));
	struct buf names = {0};
	bool ok = file_list(PATH_OF(dir, "allowed_hosts"), &names, error);

	EACH_NAME (host, names)
		host_lists_obtain(list, host)->present = true;
	buf_free(&names);
	return ok;
}

static bool read_all(struct target *target, struct host_lists *lists, struct error *error)
{
	struct buf ports = {0}, subsystems = {0};
	bool ok = (access(PATH_OF(target->path, "ports"), R_OK | X_OK) == 0 ||
		   FAIL(error, "no port exports a subsystem: ports: %s", strerror(errno))) &&
		  file_list(PATH_OF(target->path, "ports"), &ports, error) &&
		  (!lists || file_list(PATH_OF(target->path, "subsystems"), &subsystems, error));

	target->has_ports = ports.len;
	EACH_NAME (id, ports)
		ok = ok && read_port(target, id, error);
	EACH_NAME (nqn, subsystems)
		ok = ok && read_list(target, lists, nqn, error);
	buf_free(&ports);
	buf_free(&subsystems);
	return ok;
}

static bool succeeded(int result, int harmless, struct error *error)
{
	return result == 0 || errno == harmless || FAIL(error, "%s", strerror(errno));
}

/* The kernel resolves the link's text at once, from our working directory. */
static bool allow(const struct target *target, const char *subsystem, const char *host,
		  struct error *error)
{
	const char *list = PATH_OF(target->path, "subsystems", subsystem, "allowed_hosts");
	char root[PATH_MAX];

	if (strchr(host, '/') || strcmp(host, ".") == 0 || strcmp(host, "..") == 0)
		return FAIL(error, "Linux cannot have a host of that name");
	return succeeded(!realpath(target->path, root), 0, error) &&
	       succeeded(mkdir(PATH_OF(root, "hosts"), 0755), EEXIST, error) &&
	       succeeded(mkdir(PATH_OF(root, "hosts", host), 0755), EEXIST, error) &&
	       succeeded(mkdir(list, 0755), EEXIST, error) &&
	       succeeded(symlink(PATH_OF(root, "hosts", host), PATH_OF(list, host)), 0, error);
}

/* The host's own directory stays, since it may hold keys. */
static bool revoke_host(const struct target *target, const char *subsystem, const char *host,
			struct error *error)
{
	return succeeded(
		unlink(PATH_OF(target->path, "subsystems", subsystem, "allowed_hosts", host)),
		ENOENT, error);
}

static bool close_subsystem(const struct target *target, const char *subsystem, struct error *error)
{
	int fd = open(PATH_OF(target->path, "subsystems", subsystem, "attr_allow_any_host"),
		      O_WRONLY | O_TRUNC | O_CLOEXEC);
	bool ok = succeeded(fd < 0 || write(fd, "0\n", 2) != 2, 0, error);

	if (fd >= 0)
		close(fd);
	return ok;
}

const struct target_kind nvmet_target = {"nvmet", read_all, allow, revoke_host, close_subsystem};
