/* The log's segments, Raft's messages, and the checksums of the state's pages. */
#include <fcntl.h>
#include <unistd.h>

#include "cluster/disk/segment.h"
#include "cluster/peer/raft_wire.h"
#include "common/bytes.h"
#include "common/file.h"
#include "store/sqlite/page_checks.h"
#include "store/sqlite/state_file.h"
#include "tests/unit/suites.h"

#define SECTOR 512

static uint8_t payload[2 * SECTOR];
static struct raft_entry samples[] = {
	{3, RAFT_COMMAND, {payload, 16}},
	{3, RAFT_BARRIER, {payload + 16, 8}},
	{4, RAFT_COMMAND, {payload, sizeof(payload)}},
};

static void fill_payload(void)
{
	for (size_t i = 0; i < sizeof(payload); i++)
		payload[i] = (uint8_t)(i * 7 + i / 256 + 1);
}

static void assert_samples(const struct raft_entry *entries, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		ck_assert(entries[i].term == samples[i].term && entries[i].type == samples[i].type);
		ck_assert_uint_eq(entries[i].buf.len, samples[i].buf.len);
		ck_assert_mem_eq(entries[i].buf.base, samples[i].buf.base, samples[i].buf.len);
	}
}

static struct buf sample_segment(size_t count)
{
	struct buf bytes = {0};

	fill_payload();
	segment_write_start(&bytes);
	for (size_t i = 0; i < count; i++)
		segment_write_entry(&bytes, &samples[i]);
	return bytes;
}

/* Returns how many entries it holds, all of which must be right. */
static size_t read_back(struct reader bytes, bool *flipped)
{
	struct log_entries entries = {0};
	size_t used = segment_read(bytes, &entries), count = entries.count;

	assert_samples(entries.items, count);
	log_entries_cut(&entries, 0);
	*flipped = segment_has_flipped_bit(bytes, used);
	return count;
}

START_TEST(every_flipped_bit_of_a_segment_is_told_from_a_torn_write)
{
	struct buf bytes = sample_segment(2);
	size_t len = bytes.len;
	bool flipped;

	buf_extend(&bytes, SECTOR);
	ck_assert(read_back(reader_of_buf(&bytes), &flipped) == 2 && !flipped);
	for (size_t bit = 0; bit < 8 * len; bit++) {
		bytes.data[bit / 8] ^= 1 << bit % 8;
		ck_assert_msg(read_back(reader_of_buf(&bytes), &flipped) < 2 && flipped, "bit %zu",
			      bit);
		bytes.data[bit / 8] ^= 1 << bit % 8;
	}
	buf_free(&bytes);
}
END_TEST

START_TEST(a_torn_write_loses_only_itself_and_is_no_damage)
{
	struct buf bytes = sample_segment(3), before = sample_segment(2);
	bool flipped;

	for (size_t len = before.len; len < bytes.len; len++)
		ck_assert(read_back(reader_of(bytes.data, len), &flipped) == 2 && !flipped);
	memset(bytes.data + SECTOR, 0, SECTOR);
	ck_assert(read_back(reader_of_buf(&bytes), &flipped) == 2 && !flipped);
	buf_free(&bytes);
	buf_free(&before);
}
END_TEST

static struct buf sample_append(void)
{
	struct raft_message message = {.type = RAFT_IO_APPEND_ENTRIES,
				       .append_entries = {5, 6, 3, 7, samples, ARRAY_LEN(samples)}};
	struct buf bytes = {0};

	fill_payload();
	raft_wire_encode(&bytes, &message);
	return bytes;
}

START_TEST(a_message_is_read_wherever_it_is_split)
{
	struct buf bytes = sample_append();
	struct raft_decoder decoder = {0};
	struct raft_message message;
	const struct raft_append_entries *it = &message.append_entries;

	for (size_t at = 0; at < bytes.len; at++) {
		struct reader first = reader_of(bytes.data, at),
			      rest = reader_of(bytes.data + at, bytes.len - at);

		ck_assert_int_eq(raft_decoder_feed(&decoder, &first, &message), DECODED_PART);
		ck_assert_int_eq(raft_decoder_feed(&decoder, &rest, &message), DECODED_MESSAGE);
		ck_assert(!rest.left && it->term == 5 && it->prev_log_index == 6 &&
			  it->prev_log_term == 3 && it->leader_commit == 7 && it->n_entries == 3);
		assert_samples(it->entries, it->n_entries);
		raft_message_discard(&message);
	}
	raft_decoder_free(&decoder);
	buf_free(&bytes);
}
END_TEST

static const struct {
	size_t at;
	uint64_t value;
} nonsense[] = {
	{0, 99},					 /* the type */
	{8, UINT64_MAX},				 /* the header's length */
	{8, 8},						 /* the same, too short for its fields */
	{48, 1000},					 /* more entries than the header holds */
	{64, 9 | 16ULL << 32},				 /* an entry's type */
	{64, RAFT_COMMAND | 15ULL << 32},		 /* an entry's length */
	{64, RAFT_COMMAND | (uint64_t)0xfffffff8 << 32}, /* the same, beyond the limit */
};

START_TEST(a_message_that_makes_no_sense_is_refused)
{
	struct buf bytes = sample_append();
	struct raft_decoder decoder = {0};
	struct raft_message message;
	struct reader in = reader_of_buf(&bytes);

	put64(bytes.data + nonsense[_i].at, nonsense[_i].value);
	ck_assert_int_eq(raft_decoder_feed(&decoder, &in, &message), DECODED_BAD);
	raft_decoder_free(&decoder);
	buf_free(&bytes);
}
END_TEST

/* Returns whether a new reader gets that value. One that does not must say why. */
static bool reads(const struct db *db, const char *expected)
{
	struct error error;
	struct db view;
	char text[32];

	ck_assert(state_file_pin(&view, db, &error));
	bool ok = db_try(&view, "SELECT value FROM samples", text, sizeof(text));
	ck_assert(ok ? strcmp(text, expected) == 0 : view.checks->failed);
	db_close(&view);
	return ok;
}

static void overwrite(const char *dir, const char *name, const char *old, const char *new)
{
	struct buf bytes = {0};
	char path[PATH_MAX];

	ck_assert(file_read(file_path(path, dir, name), SIZE_MAX, &bytes, &(struct error){0}));
	const uint8_t *found = memmem(bytes.data, bytes.len, old, strlen(old));
	int fd = open(path, O_WRONLY | O_CLOEXEC);
	ck_assert(found && file_write_at(fd, new, strlen(new), (size_t)(found - bytes.data)));
	close(fd);
	buf_free(&bytes);
}

/* In the second case the file holds a page that was right before, as after a lost write. */
START_TEST(a_page_is_read_only_as_it_was_last_written)
{
	char dir[] = "/tmp/cdcd-unit.XXXXXX", path[PATH_MAX];
	const char *name = _i ? "state.db" : "state.db-wal";
	struct error error;
	struct db db;

	ck_assert(mkdtemp(dir) && state_file_create(&db, file_path(path, dir, "state.db"),
						    reader_of(NULL, 0), &error));
	db_script(&db, "CREATE TABLE counters (name); CREATE TABLE samples (value);"
		       "INSERT INTO samples VALUES ('version 0')");
	state_file_checkpoint(&db);
	db_script(&db, "UPDATE samples SET value = 'version 1'");
	if (_i)
		state_file_checkpoint(&db);
	ck_assert(reads(&db, "version 1"));
	overwrite(dir, name, "version 1", "version 0");
	ck_assert(!reads(&db, "version 1"));
	overwrite(dir, name, "version 0", "version 1");
	ck_assert(reads(&db, "version 1"));
	db_close(&db);
	ck_assert(unlink(path) == 0 && rmdir(dir) == 0);
}
END_TEST

void storage_tests(TCase *tests)
{
	tcase_add_test(tests, every_flipped_bit_of_a_segment_is_told_from_a_torn_write);
	tcase_add_test(tests, a_torn_write_loses_only_itself_and_is_no_damage);
	tcase_add_test(tests, a_message_is_read_wherever_it_is_split);
	tcase_add_loop_test(tests, a_message_that_makes_no_sense_is_refused, 0,
			    ARRAY_LEN(nonsense));
	tcase_add_loop_test(tests, a_page_is_read_only_as_it_was_last_written, 0, 2);
}
