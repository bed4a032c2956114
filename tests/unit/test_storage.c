/* The log's segments, Raft's messages, and the checksums of the state's pages. */
#include <fcntl.h>
#include <unistd.h>

#include "cluster/disk/segment.h"
#include "cluster/peer/raft_wire.h"
#include "common/bytes.h"
#include "common/file.h"
#include "store/sqlite/page_checks.h"
#include "store/sqlite/snapshot.h"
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
	struct raft_message message = {
		.type = RAFT_APPEND_ENTRIES,
		.append_entries = {.term = 5, 6, 3, 7, samples, ARRAY_LEN(samples)}};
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

static void create_samples(struct db *db, char *dir, char path[PATH_MAX])
{
	ck_assert(mkdtemp(dir) && state_file_create(db, file_path(path, dir, "state.db"),
						    reader_of(NULL, 0), &(struct error){0}));
	db_script(db, "CREATE TABLE counters (name); CREATE TABLE samples (value);"
		      "INSERT INTO samples VALUES ('version 0')");
}

/* In the second case the file holds a page that was right before, as after a lost write. */
START_TEST(a_page_is_read_only_as_it_was_last_written)
{
	char dir[] = "/tmp/cdcd-unit.XXXXXX", path[PATH_MAX];
	const char *name = _i ? "state.db" : "state.db-wal";
	struct db db;

	create_samples(&db, dir, path);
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

static void scribble(struct db *db, unsigned *seed)
{
	DB_RUN(db, "REPLACE INTO samples (rowid, value) VALUES (?, randomblob(?))",
	       DB_INT(rand_r(seed) % 40), DB_INT(rand_r(seed) % 20000));
}

static void write_and_checkpoint(struct db *db, unsigned *seed)
{
	struct checkpoint checkpoint;
	int way = rand_r(seed) % 4;

	if (way != 0)
		scribble(db, seed);
	if (way == 1)
		state_file_checkpoint(db);
	if (way != 2)
		return;
	ck_assert(state_file_prepare_checkpoint(&checkpoint, db, &(struct error){0}));
	scribble(db, seed);
	state_file_run_checkpoint(&checkpoint);
	state_file_note_checkpoint(db, &checkpoint);
}

/* The write-ahead log grows, is copied, and starts over under it. */
START_TEST(a_snapshot_is_the_state_at_its_pin)
{
	char dir[] = "/tmp/cdcd-unit.XXXXXX", path[PATH_MAX];
	unsigned seed = 1;
	struct db db, view;
	size_t len;

	create_samples(&db, dir, path);
	for (int round = 0; round < 100; round++) {
		struct buf plain = {0};

		write_and_checkpoint(&db, &seed);
		void *expected = snapshot_pages(&db, &len);
		ck_assert(state_file_pin(&view, &db, &(struct error){0}));
		for (int i = 0; i < 3; i++)
			write_and_checkpoint(&db, &seed);
		struct buf image = snapshot_take(&view);
		db_close(&view);
		image_unpack(reader_of_buf(&image), &plain);
		ck_assert(image_is_intact(reader_of_buf(&image)) &&
			  plain.len == len + IMAGE_SEAL_SIZE &&
			  memcmp(plain.data, expected, len) == 0);
		sqlite3_free(expected);
		buf_free(&image);
		buf_free(&plain);
	}
	db_close(&db);
	ck_assert(unlink(path) == 0 && rmdir(dir) == 0);
}
END_TEST

static bool arrives_intact(const struct buf *plain, size_t piece)
{
	struct image_writer writer = {0};

	for (size_t at = 0; at < plain->len; at += piece)
		image_append(&writer, reader_of(plain->data + at, MIN_OF(piece, plain->len - at)));
	struct buf image = image_finish(&writer);
	bool intact = image_is_intact(reader_of_buf(&image));
	buf_free(&image);
	return intact;
}

/* The seal comes just before a piece's end, begins a piece, and comes just after that. */
START_TEST(an_image_knows_whether_it_matched_its_seal)
{
	struct buf plain = {0};
	size_t len = 2 * IMAGE_PIECE_SIZE - 512 + (size_t)_i * 512;

	memcpy(buf_extend(&plain, len), "SQLite format 3\0\2", 18);
	ck_assert(arrives_intact(&plain, 1000));
	uint64_t checksum = image_checksum(0, reader_of_buf(&plain));
	image_make_seal(buf_extend(&plain, IMAGE_SEAL_SIZE), checksum);
	ck_assert(arrives_intact(&plain, 7) && arrives_intact(&plain, plain.len));
	for (size_t at = plain.len - 1; at > 1000; at -= 997) {
		plain.data[at] ^= 1;
		ck_assert(!arrives_intact(&plain, 5000));
		plain.data[at] ^= 1;
	}
	plain.len--;
	ck_assert(!arrives_intact(&plain, 5000));
	buf_free(&plain);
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
	tcase_add_test(tests, a_snapshot_is_the_state_at_its_pin);
	tcase_add_loop_test(tests, an_image_knows_whether_it_matched_its_seal, 0, 3);
}
