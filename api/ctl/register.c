/*
 * cdcctl register: pushes what Linux's target exports. It reads configfs, not the target's log,
 * which would show only the subsystems that allow this machine's own NQN.
 */
#include <glob.h>
#include <libgen.h>

#include "api/ctl/host.h"
#include "api/ctl/print.h"
#include "common/bytes.h"
#include "common/file.h"
#include "common/text.h"
#include "store/registry/registration.h"
#include "store/views/page.h"

#define NVMET_DIR "/sys/kernel/config/nvmet"
#define ADMIN_QUEUE_SIZE 32

/* "" if the kernel has no such attribute. */
static const char *attribute(char out[TRADDR_MAX + 1], const char *port, const char *name)
{
	struct error ignored;
	char path[PATH_MAX];
	struct buf text = {0};

	file_read(file_path(path, port, name), 4 * KIB, &text, &ignored);
	text_copy(out, TRADDR_MAX + 1, buf_text(&text));
	out[strcspn(out, "\n")] = 0;
	buf_free(&text);
	return out;
}

/* The place of the attribute's value among the words, which is its number on the wire; else 0. */
static uint8_t choice(const char *port, const char *name, const char *const *words)
{
	char value[TRADDR_MAX + 1];

	attribute(value, port, name);
	for (uint8_t i = 0; words[i]; i++)
		if (strcmp(words[i], value) == 0)
			return i + 1;
	return 0;
}

#define CHOICE(port, name, ...) choice(port, name, (const char *const[]){__VA_ARGS__, NULL})

/* link is ports/PORTID/subsystems/NQN. */
static void add_entry(struct buf *data, char *link)
{
	const char *nqn = strrchr(link, '/') + 1, *port = dirname(dirname(link));
	uint8_t trtype = CHOICE(port, "addr_trtype", "rdma", "fc", "tcp");
	char text[TRADDR_MAX + 1];

	/* A loop port is of no use to another machine. */
	if (!trtype)
		return;
	uint8_t *entry = buf_extend(data, ENTRY_SIZE);
	entry[0] = trtype;
	entry[ENTRY_AT_ADRFAM] = CHOICE(port, "addr_adrfam", "ipv4", "ipv6", "ib", "fc");
	entry[ENTRY_AT_SUBTYPE] = SUBTYPE_NVME;
	entry[ENTRY_AT_TREQ] = CHOICE(port, "addr_treq", "required", "not required");
	put16(entry + ENTRY_AT_PORTID, (uint16_t)strtoul(strrchr(port, '/') + 1, NULL, 10));
	put16(entry + ENTRY_AT_CNTLID, CNTLID_DYNAMIC);
	put16(entry + ENTRY_AT_ASQSZ, ADMIN_QUEUE_SIZE);
	text_to_field(entry + ENTRY_AT_NQN, NQN_FIELD_SIZE, nqn, 0);
	text_to_field(entry + ENTRY_AT_TRSVCID, TRSVCID_MAX, attribute(text, port, "addr_trsvcid"),
		      ' ');
	text_to_field(entry + ENTRY_AT_TRADDR, TRADDR_MAX, attribute(text, port, "addr_traddr"),
		      ' ');
	/* For RDMA: a reliable connection, any provider, set up by RDMA CM. */
	if (trtype == TRTYPE_RDMA)
		memset(entry + ENTRY_AT_TSAS, 1, 3);
	else if (CHOICE(port, "addr_tsas", "tls1.3"))
		entry[ENTRY_AT_TSAS] = SECTYPE_TLS13;
}

/* Returns the number of entries. */
static size_t build_data(struct buf *data, const char *dir, const char *eid)
{
	char pattern[PATH_MAX];
	glob_t links = {0};

	buf_extend(data, DIM_HEADER_SIZE);
	glob(file_path(pattern, dir, "ports/*/subsystems/*"), 0, NULL, &links);
	for (size_t i = 0; i < links.gl_pathc; i++)
		add_entry(data, links.gl_pathv[i]);
	globfree(&links);

	size_t count = (data->len - DIM_HEADER_SIZE) / ENTRY_SIZE;
	put32(data->data, (uint32_t)data->len);
	put64(data->data + DIM_AT_COUNT, count);
	put16(data->data + DIM_AT_FORMAT, DIM_FORMAT_BASIC);
	put16(data->data + DIM_AT_ENTITY, SOURCE_DDC);
	put16(data->data + DIM_AT_KEY, KEY_BY_TRADDR);
	text_to_field(data->data + DIM_AT_EID, NQN_FIELD_SIZE, eid, 0);
	return count;
}

bool register_run(struct invocation *invocation, struct error *error)
{
	const char *cdc = invocation->arguments[0], *dir = invocation_option(invocation, "nvmet");
	bool withdraw = invocation_option(invocation, "deregister");
	uint8_t sqe[SQE_SIZE] = {OP_DIM,
				 [SQE_AT_DWORD(10)] = withdraw ? TASK_DEREGISTER : TASK_REGISTER};
	struct host host = {.socket = -1, .error = error};
	struct buf data = {0};

	/* No fallback: two targets with one name could withdraw each other's entries. */
	if (!host_choose_nqn(&host, invocation, NULL))
		return false;
	dir = dir ? dir : NVMET_DIR;
	size_t count = build_data(&data, dir, host.nqn);
	bool ok =
		(count || FAIL(error, "%s: no port exports a subsystem", dir)) &&
		((host_dial(&host, invocation, cdc, 0) && host_associate(&host, CONNECT_CONNENT) &&
		  host_write(&host, sqe, reader_of_buf(&data))) ||
		 FAIL_IN(error, "%s: ", cdc));
	json_t *answer = json_pack("{so}", "entries", json_of_u64(count));

	if (ok && invocation_option(invocation, "json"))
		print_json(answer);
	else if (ok)
		print_line(stdout,
			   withdraw ? "Entries withdrawn: {entries}"
				    : "Entries registered: {entries}",
			   answer);
	json_decref(answer);
	host_close(&host);
	buf_free(&data);
	return ok;
}
