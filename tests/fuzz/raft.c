/* Raft's messages from another node, whole and in pieces, and as a segment of the log. */
#include "cluster/disk/segment.h"
#include "cluster/peer/raft_wire.h"
#include "tests/fuzz/fuzz.h"

/* A header may announce gigabytes, which the sanitizer would be slow to set up. */
static void *modest_malloc(void *unused, size_t size)
{
	return size <= MIB ? malloc(size) : NULL;
}

static void *plain_calloc(void *unused, size_t count, size_t size)
{
	return calloc(count, size);
}

static void *plain_realloc(void *unused, void *old, size_t size)
{
	return realloc(old, size);
}

static void plain_free(void *unused, void *memory)
{
	free(memory);
}

static struct raft_heap heap = {NULL, modest_malloc, plain_free, plain_calloc, plain_realloc};

static void encode(struct buf *out, const struct raft_message *message)
{
	const struct raft_buffer *image = &message->install_snapshot.data;

	raft_wire_encode(out, message);
	if (message->type == RAFT_INSTALL_SNAPSHOT)
		image_unpack(reader_of(image->base, image->len), out);
}

/* Appends each message again, as this node would send it. */
static void relay(struct buf *out, struct reader in, size_t piece)
{
	struct raft_decoder decoder = {0};
	enum raft_decoded result = DECODED_PART;

	while (in.left && result != DECODED_BAD) {
		struct reader part = reader_of(in.at, MIN_OF(piece, in.left));
		struct raft_message message;

		result = raft_decoder_feed(&decoder, &part, &message);
		reader_take(&in, (size_t)(part.at - in.at));
		if (result == DECODED_MESSAGE) {
			encode(out, &message);
			raft_message_discard(&message);
		}
	}
	raft_decoder_free(&decoder);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct buf whole = {0}, in_pieces = {0}, again = {0};
	struct log_entries entries = {0};

	raft_heap_set(&heap);
	relay(&whole, reader_of(data, size), size);
	relay(&in_pieces, reader_of(data, size), 7);
	relay(&again, reader_of_buf(&whole), whole.len);
	REQUIRE(buf_equal(&whole, &in_pieces) && buf_equal(&whole, &again));
	buf_free(&whole);
	buf_free(&in_pieces);
	buf_free(&again);

	size_t used = segment_read(reader_of(data, size), &entries);
	REQUIRE(used <= size && !used == !entries.count);
	segment_has_flipped_bit(reader_of(data, size), used);
	log_entries_cut(&entries, 0);
	return 0;
}
