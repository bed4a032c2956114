/* A host's byte stream, through the PDU parser and the controller into the state machine. */
#include "server/controller/session.h"
#include "tests/fuzz/fuzz.h"

/* A host may ask for gigabytes of zeros. */
#define OUTPUT_MAX (4 * MIB)

static void ignore(struct session *session)
{
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct carrier carrier = {ignore, ignore};
	static const struct endpoint address = {{IP_V4, {192, 0, 2, 1}}, NVME_DISCOVERY_PORT};
	struct controller *controller = mem_alloc(sizeof(*controller));
	struct cluster *cluster = solo_open();
	struct reader in = reader_of(data, size);
	struct session session = {0};
	size_t sent = 0;

	controller_init(controller, cluster);
	session_init(&session, controller, &carrier, &address.ip, &address);
	/* One PDU at a time, so that a command can see what the one before it did. */
	while (in.left >= PDU_COMMON_SIZE && sent < OUTPUT_MAX) {
		size_t len = MIN_OF(MAX_OF(get32(in.at + PDU_AT_PLEN), PDU_COMMON_SIZE), in.left);

		session_input(&session, reader_of(reader_take(&in, len), len));
		solo_settle(cluster);
		do {
			sent += session.out.len;
			buf_free(&session.out);
		} while (sent < OUTPUT_MAX && session_produce(&session));
	}
	session_end(&session, END_CLOSED);
	solo_settle(cluster);
	controller_close(controller);
	solo_close(cluster);
	REQUIRE(controller->buffered == 0);
	free(controller);
	return 0;
}
