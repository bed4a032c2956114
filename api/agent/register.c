/*
 * cdcctl register: pushes what Linux's target exports. It reads configfs, not the target's log,
 * which would show only the subsystems that allow this machine's own NQN. DIM only adds,
 * so what an earlier run registered and the target has dropped since is withdrawn afterwards.
 */
#include <glob.h>
#include <libgen.h>
#include <unistd.h>

#include "api/ctl/nvme_client.h"
#include "api/ctl/print.h"
#include "common/file.h"
#include "common/text.h"
#include "server/host/discovery.h"
#include "server/wire/dim.h"

#define NVMET_DIR "/sys/kernel/config/nvmet"
#define ENTRIES_MAX 250000

struct push {
	struct nvme_client client;  /* first, since it is the owner in the host's callbacks */
	struct vec exported, stale; /* of records */
};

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

/* One port that hosts cannot use must not keep the others from them. A wildcard stays one. */
static void add_if_usable(struct vec *records, const struct record *fields)
{
	struct ip anywhere = {fields->adrfam == IP_V4 ? IP_V4 : IP_V6};
	struct record_draft draft;
	struct error error;

	if (nqn_check(fields->nqn, &error) &&
	    (strlen(fields->trsvcid) <= TRSVCID_MAX || FAIL(&error, "trsvcid: is too long"))) {
		record_draft_copy(&draft, fields);
		if (record_draft_finish(&draft, &anywhere, &error) &&
		    record_draft_normalize(&draft, &error)) {
			vec_push(records, record_new(&draft.fields));
			return;
		}
	}
	json_t *problem = json_pack("{so si so}", "nqn", json_of_text(fields->nqn), "port",
				    fields->portid, "why", json_of_text(error.text));
	print_line(stderr, "cdcctl: left out {nqn} on port {port}: {why}", problem);
	json_decref(problem);
}

/* link is ports/PORTID/subsystems/NQN. */
static void add_record(struct vec *records, char *link)
{
	static const uint8_t tls[] = {SECTYPE_TLS13};
	const char *nqn = strrchr(link, '/') + 1, *port = dirname(dirname(link));
	char traddr[TRADDR_MAX + 1], trsvcid[TRADDR_MAX + 1];
	struct record fields = {.nqn = nqn,
				.traddr = attribute(traddr, port, "addr_traddr"),
				.trsvcid = attribute(trsvcid, port, "addr_trsvcid"),
				.portid = (uint16_t)strtoul(strrchr(port, '/') + 1, NULL, 10),
				.tsas = tls,
				.attributes = (const uint8_t *)"",
				.cntlid = CNTLID_DYNAMIC,
				.asqsz = ASQSZ_DEFAULT,
				.trtype = CHOICE(port, "addr_trtype", "rdma", "fc", "tcp"),
				.adrfam = CHOICE(port, "addr_adrfam", "ipv4", "ipv6", "ib", "fc"),
				.subtype = SUBTYPE_NVME,
				.treq = CHOICE(port, "addr_treq", "required", "not required")};

	if (fields.trtype == TRTYPE_TCP && CHOICE(port, "addr_tsas", "tls1.3"))
		fields.tsas_len = sizeof(tls);
	/* A loop port is of no use to another machine. */
	if (fields.trtype)
		add_if_usable(records, &fields);
}

static int order_records(const void *a, const void *b)
{
	const struct record *left = a, *right = b;
	int order = strcmp(left->nqn, right->nqn);

	return order ? order : ORDER_OF((uintptr_t)a, (uintptr_t)b);
}

/* False if dir is no target's configuration at all, which must not withdraw anything. */
static bool read_exported(struct vec *records, const char *dir)
{
	char pattern[PATH_MAX];
	glob_t links = {0};

	glob(file_path(pattern, dir, "ports/*/subsystems/*"), 0, NULL, &links);
	for (size_t i = 0; i < links.gl_pathc; i++)
		add_record(records, links.gl_pathv[i]);
	globfree(&links);
	vec_sort_unique(records, order_records);
	return access(file_path(pattern, dir, "ports"), R_OK | X_OK) == 0;
}

/* The CDC has put its own idea of this machine's address in the place of a wildcard. */
static bool has_same_key(const struct record *exported, const struct record *registered)
{
	return exported->trtype == registered->trtype &&
	       strcmp(exported->trsvcid, registered->trsvcid) == 0 &&
	       (record_same_tsas(exported, registered) ||
		(record_has_default_tsas(exported) && record_has_default_tsas(registered))) &&
	       (ip_is_wildcard(&exported->ip) || strcmp(exported->traddr, registered->traddr) == 0);
}

static bool is_exported(const struct vec *sorted, const struct record *registered)
{
	struct record **records = (struct record **)sorted->items;
	size_t low = 0, high = sorted->len;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (strcmp(records[middle]->nqn, registered->nqn) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	for (; low < sorted->len && strcmp(records[low]->nqn, registered->nqn) == 0; low++)
		if (has_same_key(records[low], registered))
			return true;
	return false;
}

static void free_records(struct vec *records)
{
	VEC_EACH (struct record *, record, records)
		record_unref(record);
	vec_free(records);
}

static bool begin_listing(void *context, uint64_t count, struct error *error)
{
	free_records(&((struct push *)context)->stale);
	return count <= ENTRIES_MAX ||
	       FAIL(error, "it claims more than %d entries of ours", ENTRIES_MAX);
}

static bool take_listed(void *context, struct reader entry, struct error *error)
{
	struct push *push = context;
	struct record_draft draft;

	entry_decode(&draft, entry.at);
	draft.fields.tsas_len = (uint16_t)mem_trim_zeros(draft.tsas, TSAS_SIZE);
	if (!is_exported(&push->exported, &draft.fields))
		vec_push(&push->stale, record_new(&draft.fields));
	return true;
}

struct offer {
	struct nvme_client *client;
	bool has_log;
};

static void logs_listed(void *context, const struct completion *completion)
{
	struct offer *offer = context;

	offer->has_log =
		!completion->status && (get32(completion->data.at + 4UL * LID_REGISTERED) & 1);
	nvme_client_done(offer->client);
}

/* Another maker's CDC may mean something else by that log, and an older one of ours lacks it. */
static bool find_stale(struct push *push)
{
	struct discovery discovery = {.lid = LID_REGISTERED};
	struct offer offer = {&push->client};
	struct host *host = &push->client.host;

	if (strcmp(host->model, ID_MODEL) != 0)
		return true;
	queue_run(host->queue, host_get_log(LID_SUPPORTED, 0, 0, LOG_HEADER_SIZE), NULL,
		  LOG_HEADER_SIZE, logs_listed, &offer);
	if (!nvme_client_wait(&push->client) || push->client.failed)
		return false;
	if (!offer.has_log)
		return true;
	discovery_read(&discovery, host, (struct log_sink){begin_listing, take_listed, push},
		       nvme_client_done);

	bool ok = nvme_client_wait(&push->client);
	discovery_free(&discovery);
	return ok;
}

static void answered(void *context, const struct completion *completion)
{
	struct nvme_client *client = context;

	if (host_expect(&client->host, completion, "DIM"))
		nvme_client_done(client);
}

static bool send_dim(struct nvme_client *client, enum registration_task task,
		     const struct vec *records)
{
	struct dim_header header = {.entity = ENTITY_DDC, .key = KEY_BY_TRADDR};
	struct buf data = {0};

	if (!records->len)
		return true;
	if (client->failed)
		return false;
	text_copy(header.eid, sizeof(header.eid), client->host.options.hostnqn);
	dim_encode(&data, &header, records);
	queue_run(client->host.queue, (struct sqe){OP_DIM, 0, {task}}, &data, 0, answered, client);
	return nvme_client_wait(client);
}

/* What is new goes first, so that a subsystem that has moved is never without a path. */
static bool run(struct push *push, const struct host_options *options, enum registration_task task,
		struct error *error)
{
	struct nvme_client *client = &push->client;

	nvme_client_open(client, error);
	bool ok = nvme_client_connect(client, options) && find_stale(push) &&
		  send_dim(client, task, &push->exported) &&
		  send_dim(client, TASK_DEREGISTER, &push->stale);
	nvme_client_close(client);
	return ok;
}

static void report(const struct push *push, const struct invocation *invocation, bool withdraw)
{
	size_t stale = push->stale.len;
	json_t *answer = json_pack("{so so}", "entries",
				   json_of_u64(push->exported.len + (withdraw ? stale : 0)),
				   "stale", json_of_u64(stale));

	if (invocation_option(invocation, "json"))
		print_json(answer);
	else if (withdraw)
		print_line(stdout, "Entries withdrawn: {entries}", answer);
	else
		print_line(stdout,
			   stale ? "Entries registered: {entries}; withdrawn: {stale}"
				 : "Entries registered: {entries}",
			   answer);
	json_decref(answer);
}

bool register_run(struct invocation *invocation, struct error *error)
{
	const char *cdc = invocation->arguments[0], *dir = invocation_option(invocation, "nvmet");
	bool withdraw = invocation_option(invocation, "deregister");
	struct host_options options;
	struct push push = {0};

	/* No default name: two targets with one name would withdraw each other's entries. */
	if (!nvme_client_read_options(&options, invocation, cdc, true, error))
		return false;
	options.registers = true;
	dir = dir ? dir : NVMET_DIR;

	bool ok = !(read_exported(&push.exported, dir) || withdraw) ||
		  run(&push, &options, withdraw ? TASK_DEREGISTER : TASK_REGISTER, error) ||
		  FAIL_IN(error, "%s: ", cdc);
	ok = ok && (push.exported.len || push.stale.len ||
		    FAIL(error, "%s: no port exports a subsystem", dir));
	if (ok)
		report(&push, invocation, withdraw);
	free_records(&push.exported);
	free_records(&push.stale);
	return ok;
}
