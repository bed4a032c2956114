#include "cdcctl/agent/registration.h"

#include "common/text.h"
#include "server/host/discovery.h"
#include "server/wire/dim.h"

#define ENTRIES_MAX 250000

struct listing {
	const struct vec *exported;
	struct vec *stale;
};

bool registration_send(struct nvme_client *client, enum registration_task task,
		       const struct vec *records)
{
	struct dim_header header = {.entity = ENTITY_DDC, .key = KEY_BY_TRADDR};
	struct nvme_answer answer = {0};
	struct buf data = {0};

	if (!records->len)
		return true;
	text_copy(header.eid, sizeof(header.eid), client->host->options.hostnqn);
	dim_encode(&data, &header, records);
	bool ok = nvme_client_run(client, (struct sqe){OP_DIM, 0, {task}}, &data, 0, &answer);
	buf_free(&answer.data);
	return ok;
}

static bool has_same_key(const struct record *exported, const struct record *registered)
{
	return exported->trtype == registered->trtype &&
	       strcmp(exported->trsvcid, registered->trsvcid) == 0 &&
	       (record_same_tsas(exported, registered) ||
		(record_has_default_tsas(exported) && record_has_default_tsas(registered))) &&
	       strcmp(exported->traddr, registered->traddr) == 0;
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

static bool begin_listing(void *context, uint64_t count, struct error *error)
{
	target_free_records(((struct listing *)context)->stale);
	return count <= ENTRIES_MAX ||
	       FAIL(error, "it claims more than %d entries of ours", ENTRIES_MAX);
}

static bool take_listed(void *context, struct reader entry, struct error *error)
{
	struct listing *listing = context;
	struct record_draft draft;

	entry_decode(&draft, entry.at);
	draft.fields.tsas_len = (uint16_t)mem_trim_zeros(draft.tsas, TSAS_SIZE);
	if (!is_exported(listing->exported, &draft.fields))
		vec_push(listing->stale, record_new(&draft.fields));
	return true;
}

bool registration_find_stale(struct nvme_client *client, const struct target *target,
			     struct vec *stale)
{
	struct discovery discovery = {.lid = LID_REGISTERED};
	struct listing listing = {&target->exported, stale};

	if (!nvme_client_has_log(client, LID_REGISTERED) || client->failed)
		return !client->failed;
	discovery_read(&discovery, client->host,
		       (struct log_sink){begin_listing, take_listed, &listing}, nvme_client_done);

	bool ok = nvme_client_wait(client);
	discovery_free(&discovery);
	return ok;
}
