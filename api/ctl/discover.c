/* cdcctl discover: reads the Discovery log, for machines without the kernel's host. */
#include "api/ctl/host.h"
#include "api/ctl/print.h"
#include "common/bytes.h"
#include "common/text.h"
#include "store/views/page.h"

#define PIECE_SIZE (64 * KIB)
#define ENTRIES_MAX 1000000
#define TRIES 10

static bool get_log(struct host *host, uint64_t offset, uint8_t *out, size_t len)
{
	uint8_t sqe[SQE_SIZE] = {OP_GET_LOG};

	put32(sqe + SQE_AT_DWORD(10), (uint32_t)(len / 4 - 1) << 16 | LID_DISCOVERY);
	put64(sqe + SQE_AT_DWORD(12), offset);
	return host_read(host, sqe, out, len);
}

static json_t *field(const uint8_t *entry, size_t offset, size_t width)
{
	char text[TRADDR_MAX + 1];

	text_from_field(text, entry + offset, width);
	return json_of_text(text);
}

static json_t *describe(const uint8_t *entry)
{
	static const struct json_word transports[] = {
		{"rdma", TRTYPE_RDMA}, {"fc", TRTYPE_FC}, {"tcp", TRTYPE_TCP}, {NULL, 0}};
	static const struct json_word subtypes[] = {{"referral", SUBTYPE_REFERRAL},
						    {"nvme", SUBTYPE_NVME},
						    {"current", SUBTYPE_CURRENT},
						    {NULL, 0}};

	return json_pack("{so so so so so si sb}", "subtype",
			 json_of_word(subtypes, entry[ENTRY_AT_SUBTYPE]), "nqn",
			 field(entry, ENTRY_AT_NQN, NQN_FIELD_SIZE), "trtype",
			 json_of_word(transports, entry[0]), "traddr",
			 field(entry, ENTRY_AT_TRADDR, TRADDR_MAX), "trsvcid",
			 field(entry, ENTRY_AT_TRSVCID, TRSVCID_MAX), "portid",
			 get16(entry + ENTRY_AT_PORTID), "ncc",
			 (get16(entry + ENTRY_AT_EFLAGS) & EFLAG_NCC) != 0);
}

static bool read_entries(struct host *host, uint64_t count, json_t *items)
{
	static uint8_t piece[PIECE_SIZE];

	json_array_clear(items);
	if (count > ENTRIES_MAX)
		return FAIL(host->error, "the log claims more than %d entries", ENTRIES_MAX);
	while (json_array_size(items) < count) {
		size_t done = json_array_size(items);
		size_t len = MIN_OF((count - done) * ENTRY_SIZE, sizeof(piece));

		if (!get_log(host, LOG_HEADER_SIZE + done * ENTRY_SIZE, piece, len))
			return false;
		for (size_t at = 0; at < len; at += ENTRY_SIZE)
			json_array_append_new(items, describe(piece + at));
	}
	return true;
}

static bool read_log(struct host *host, json_t *log)
{
	uint8_t before[LOG_AT_LENGTH] = {0}, after[LOG_AT_LENGTH] = {0};

	for (int tries = 0; tries < TRIES; tries++) {
		if (!get_log(host, 0, before, sizeof(before)) ||
		    !read_entries(host, get64(before + LOG_AT_COUNT),
				  json_object_get(log, "items")) ||
		    !get_log(host, 0, after, sizeof(after)))
			return false;
		json_object_set_new(log, "genctr", json_of_u64(get64(before)));
		if (get64(before) == get64(after))
			return true;
	}
	return FAIL(host->error, "the log kept changing");
}

bool discover_run(struct invocation *invocation, struct error *error)
{
	const char *target = invocation->count ? invocation->arguments[0] : "127.0.0.1";
	struct host host = {.socket = -1, .error = error};

	if (!host_choose_nqn(&host, invocation, HOST_NQN_DEFAULT))
		return false;
	json_t *log = json_pack("{ss s[]}", "host", host.nqn, "items");
	bool ok = (host_dial(&host, invocation, target, 0) && host_associate(&host, 0) &&
		   read_log(&host, log)) ||
		  FAIL_IN(error, "%s: ", target);
	if (ok && invocation_option(invocation, "json")) {
		print_json(log);
	} else if (ok) {
		print_line(stdout, "Discovery log of {host}, generation {genctr}", log);
		print_table(json_object_get(log, "items"), "subtype trtype traddr trsvcid ncc nqn");
	}
	host_close(&host);
	json_decref(log);
	return ok;
}
