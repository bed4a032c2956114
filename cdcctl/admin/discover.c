/* cdcctl discover: reads the Discovery log, for machines without the kernel's host. */
#include "cdcctl/base/nvme_client.h"
#include "cdcctl/base/print.h"
#include "common/record_json.h"
#include "server/host/discovery.h"

#define ENTRIES_MAX 1000000

static bool begin(void *items, uint64_t count, struct error *error)
{
	json_array_clear(items);
	return count <= ENTRIES_MAX ||
	       FAIL(error, "the log claims more than %d entries", ENTRIES_MAX);
}

static bool take(void *items, struct reader entry, struct error *error)
{
	static const struct json_word subtypes[] = {{"referral", SUBTYPE_REFERRAL},
						    {"nvme", SUBTYPE_NVME},
						    {"current", SUBTYPE_CURRENT},
						    {NULL, 0}};
	char name[NQN_FIELD_SIZE + 1];
	struct record_draft draft;
	const struct record *it = &draft.fields;

	entry_decode(&draft, entry.at);
	entry_name(name, entry.at);
	json_array_append_new(
		items, json_pack("{so so so so so si sb}", "subtype",
				 json_of_word(subtypes, it->subtype), "nqn", json_of_text(name),
				 "trtype", json_of_word(record_transports, it->trtype), "traddr",
				 json_of_text(it->traddr), "trsvcid", json_of_text(it->trsvcid),
				 "portid", it->portid, "ncc", entry_has_ncc(entry.at)));
	return true;
}

/* Fills in the log's items and genctr. */
static bool read_log(json_t *log, const struct host_options *options, struct error *error)
{
	struct discovery discovery = {0};
	struct nvme_client client;

	nvme_client_open(&client, error);
	bool ok = nvme_client_connect(&client, options);
	if (ok) {
		discovery_read(&discovery, client.host,
			       (struct log_sink){begin, take, json_object_get(log, "items")},
			       nvme_client_done);
		ok = nvme_client_wait(&client);
	}
	nvme_client_close(&client);
	json_object_set_new(log, "genctr", json_of_u64(discovery.log.genctr));
	discovery_free(&discovery);
	return ok;
}

bool discover_run(struct invocation *invocation, struct error *error)
{
	const char *target = invocation->count ? invocation->arguments[0] : "127.0.0.1";
	struct host_options options;

	if (!nvme_client_read_options(&options, invocation, target, false, error))
		return false;
	json_t *log = json_pack("{ss s[]}", "host", options.hostnqn, "items");
	bool ok = read_log(log, &options, error) || FAIL_IN(error, "%s: ", target);
	if (ok && invocation_option(invocation, "json")) {
		print_json(log);
	} else if (ok) {
		print_line(stdout, "Discovery log of {host}, generation {genctr}", log);
		print_table(json_object_get(log, "items"), "subtype trtype traddr trsvcid ncc nqn");
	}
	json_decref(log);
	return ok;
}
