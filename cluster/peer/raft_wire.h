/*
 * Raft's messages as libraft 0.15 sent them: u64 type, u64 length of the header, the header, and
 * then the entries' or the snapshot's data.
 */
#pragma once

#include <raft.h>

#include "store/sqlite/image.h"

/* Appends the message, but for the plain bytes of a snapshot's image, which must follow it. */
void raft_wire_encode(struct buf *out, const struct raft_message *message);
/* Frees what a received message owns, if libraft is not given it. */
void raft_message_discard(struct raft_message *message);

/* Zeroed, it is ready for the start of a stream. */
struct raft_decoder {
	struct buf header;
	struct raft_message message;
	uint8_t *data; /* of entries */
	struct image_writer image;
	size_t data_len, received;
	bool in_data;
};

enum raft_decoded {
	DECODED_PART,
	DECODED_MESSAGE, /* out owns memory, and has no sender yet */
	DECODED_BAD
};

/* Takes bytes from in, up to the end of a message. */
enum raft_decoded raft_decoder_feed(struct raft_decoder *decoder, struct reader *in,
				    struct raft_message *out);
void raft_decoder_free(struct raft_decoder *decoder);

void raft_wire_write_configuration(struct buf *out, const struct raft_configuration *configuration);
/* The caller closes out, unless this fails. */
bool raft_wire_read_configuration(struct raft_configuration *out, struct reader in);
