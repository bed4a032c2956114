#include "cluster/peer/protocol.h"
#include "cluster/replica/batch.h"
#include "server/wire/pdu.h"
#include "store/state/command.h"
#include "tests/unit/suites.h"

static enum pdu_result parse(struct pdu *pdu, const struct framing *framing,
			     const struct buf *bytes, size_t len)
{
	return pdu_parse(pdu, framing, PDU_BIT(PDU_COMMAND), reader_of(bytes->data, len));
}

START_TEST(a_pdu_is_partial_until_its_last_byte)
{
	const struct framing framing = {true, true, 7};
	struct buf bytes = {0};
	struct pdu_draft draft = pdu_begin(&bytes, &framing, PDU_COMMAND, 0, 9);
	struct pdu pdu;

	memcpy(draft.data, "123456789", 9);
	pdu_seal(draft);
	/* The check value of CRC32C. */
	ck_assert_uint_eq(get32(bytes.data + bytes.len - 4), 0xe3069283);
	for (size_t len = 0; len < bytes.len; len++)
		ck_assert_int_eq(parse(&pdu, &framing, &bytes, len), PDU_PARTIAL);
	ck_assert_int_eq(parse(&pdu, &framing, &bytes, bytes.len), PDU_WHOLE);
	ck_assert(!pdu.data_corrupt && pdu.data.left == 9 && pdu.data.at == bytes.data + 96);
	buf_free(&bytes);
}
END_TEST

START_TEST(a_data_digest_may_cover_padding_to_dwords)
{
	const struct framing framing = {.data_digest = true};
	struct buf padded = {0}, odd = {0};
	struct pdu pdu;

	pdu_seal(pdu_begin(&padded, &framing, PDU_COMMAND, 0, 260));
	pdu_seal(pdu_begin(&odd, &framing, PDU_COMMAND, 0, 258));
	memcpy(odd.data + odd.len - 4, padded.data + padded.len - 4, 4);
	ck_assert(parse(&pdu, &framing, &odd, odd.len) == PDU_WHOLE && !pdu.data_corrupt);
	odd.data[100] = 1;
	ck_assert(parse(&pdu, &framing, &odd, odd.len) == PDU_WHOLE && pdu.data_corrupt);
	buf_free(&padded);
	buf_free(&odd);
}
END_TEST

START_TEST(log_entries_are_padded_to_eight_bytes)
{
	uint8_t entry[64];
	struct batch read;

	for (size_t len = 0; len < 17; len++) {
		ck_assert_uint_eq(batch_size(len) % 8, 0);
		batch_encode(entry, &(struct batch){1, 2, reader_of("0123456789abcdefg", len)});
		ck_assert(batch_decode(&read, reader_of(entry, batch_size(len))));
		ck_assert(read.wall_ms == 1 && read.elapsed_ms == 2 && read.items.left == len);
	}
}
END_TEST

START_TEST(newer_versions_are_refused)
{
	struct hello hello = {CHANNEL_MESH, 1, 2, "n1@127.0.0.1:8011"};
	struct buf bytes = command_begin(COMMAND_TICK, ACTOR_SELF), greeting = {0};
	uint8_t entry[BATCH_HEADER_SIZE + 8] = {BATCH_VERSION + 1};
	struct command command;
	struct batch batch;
	struct error error;

	ck_assert(command_decode(&command, reader_of_buf(&bytes)));
	bytes.data[1] = COMMAND_TYPES;
	ck_assert(!command_decode(&command, reader_of_buf(&bytes)));
	bytes.data[0] = COMMAND_VERSION + 1;
	bytes.data[1] = COMMAND_TICK;
	ck_assert(!command_decode(&command, reader_of_buf(&bytes)));
	ck_assert(!batch_decode(&batch, reader_of(entry, sizeof(entry))));
	hello_write(&greeting, &hello);
	ck_assert(hello_read(&hello, reader_of_buf(&greeting), &error));
	greeting.data[0]++;
	ck_assert(!hello_read(&hello, reader_of_buf(&greeting), &error));
	buf_free(&bytes);
	buf_free(&greeting);
}
END_TEST

void wire_tests(TCase *tests)
{
	tcase_add_test(tests, a_pdu_is_partial_until_its_last_byte);
	tcase_add_test(tests, a_data_digest_may_cover_padding_to_dwords);
	tcase_add_test(tests, log_entries_are_padded_to_eight_bytes);
	tcase_add_test(tests, newer_versions_are_refused);
}
