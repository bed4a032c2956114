/*
 * cdcctl register: pushes what Linux's target exports. It reads configfs, not the target's log,
 * which would show only the subsystems that allow this machine's own NQN.
 */
#include <glob.h>
#include <libgen.h>

#include "api/ctl/nvme_client.h"
#include "api/ctl/print.h"
#include "common/file.h"
#include "common/text.h"
#include "server/wire/dim.h"

#define NVMET_DIR "/sys/kernel/config/nvmet"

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

/* link is ports/PORTID/subsystems/NQN. The fields go as they are, for the CDC to check. */
static void add_record(struct vec *records, char *link)
{
	/* For RDMA: a reliable connection, any provider, set up by RDMA CM. */
	static const uint8_t rdma[] = {1, 1, 1}, tls[] = {SECTYPE_TLS13};
	const char *nqn = strrchr(link, '/') + 1, *port = dirname(dirname(link));
	char traddr[TRADDR_MAX + 1], trsvcid[TRADDR_MAX + 1];
	struct record fields = {.nqn = nqn,
				.traddr = attribute(traddr, port, "addr_traddr"),
				.trsvcid = attribute(trsvcid, port, "addr_trsvcid"),
				.portid = (uint16_t)strtoul(strrchr(port, '/') + 1, NULL, 10),
				.cntlid = CNTLID_DYNAMIC,
				.asqsz = ASQSZ_DEFAULT,
				.trtype = CHOICE(port, "addr_trtype", "rdma", "fc", "tcp"),
				.adrfam = CHOICE(port, "addr_adrfam", "ipv4", "ipv6", "ib", "fc"),
				.subtype = SUBTYPE_NVME,
				.treq = CHOICE(port, "addr_treq", "required", "not required")};

	if (fields.trtype == TRTYPE_RDMA) {
		fields.tsas = rdma;
		fields.tsas_len = sizeof(rdma);
	} else if (CHOICE(port, "addr_tsas", "tls1.3")) {
		fields.tsas = tls;
		fields.tsas_len = sizeof(tls);
	}
	/* A loop port is of no use to another machine. */
	if (fields.trtype)
		vec_push(records, record_new(&fields));
}

/* Returns the number of entries. */
static size_t build_data(struct buf *data, const char *dir, const char *eid)
{
	struct dim_header header = {.entity = ENTITY_DDC, .key = KEY_BY_TRADDR};
	struct vec records = {0};
	char pattern[PATH_MAX];
	glob_t links = {0};

	glob(file_path(pattern, dir, "ports/*/subsystems/*"), 0, NULL, &links);
	for (size_t i = 0; i < links.gl_pathc; i++)
		add_record(&records, links.gl_pathv[i]);
	globfree(&links);
	text_copy(header.eid, sizeof(header.eid), eid);
	dim_encode(data, &header, &records);

	size_t count = records.len;
	VEC_EACH (struct record *, record, &records)
		record_unref(record);
	vec_free(&records);
	return count;
}

static void answered(void *context, const struct completion *completion)
{
	struct nvme_client *client = context;

	if (host_expect(&client->host, completion, "DIM"))
		nvme_client_done(client);
}

static bool send_dim(const struct host_options *options, enum registration_task task,
		     struct buf *data, struct error *error)
{
	struct nvme_client client;

	nvme_client_open(&client, error);
	bool ok = nvme_client_connect(&client, options);
	if (ok) {
		queue_run(client.host.queue, (struct sqe){OP_DIM, 0, {task}}, data, 0, answered,
			  &client);
		ok = nvme_client_wait(&client);
	}
	nvme_client_close(&client);
	return ok;
}

bool register_run(struct invocation *invocation, struct error *error)
{
	const char *cdc = invocation->arguments[0], *dir = invocation_option(invocation, "nvmet");
	bool withdraw = invocation_option(invocation, "deregister");
	struct host_options options;
	struct buf data = {0};

	/* No default name: two targets with one name could withdraw each other's entries. */
	if (!nvme_client_read_options(&options, invocation, cdc, true, error))
		return false;
	options.registers = true;
	dir = dir ? dir : NVMET_DIR;
	size_t count = build_data(&data, dir, options.hostnqn);
	bool ok = (count || FAIL(error, "%s: no port exports a subsystem", dir)) &&
		  (send_dim(&options, withdraw ? TASK_DEREGISTER : TASK_REGISTER, &data, error) ||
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
	buf_free(&data);
	return ok;
}
