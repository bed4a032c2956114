#include "cluster/peer/raft_wire.h"

#include "common/bytes.h"

#define PREAMBLE_SIZE 16
#define ENTRY_HEADER_SIZE 16
#define HEADER_MAX (16 * MIB)
#define DATA_MAX ((uint64_t)2048 * MIB)
#define CONFIGURATION_FORMAT 1
/* Tells libraft that a vote's message says whether it is a pre-vote. */
#define VOTE_VERSION 2

enum {
	VOTE_DISRUPTS = 1,
	VOTE_IS_PRE = 2,
	RESULT_IS_PRE = 1
};

void raft_wire_write_configuration(struct buf *out, const struct raft_configuration *configuration)
{
	struct raft_buffer bytes = {0};

	raft_configuration_encode(configuration, &bytes);
	buf_append(out, mem_check(bytes.base), bytes.len);
	raft_free(bytes.base);
}

bool raft_wire_read_configuration(struct raft_configuration *out, struct reader in)
{
	bool ok = reader_u8(&in) == CONFIGURATION_FORMAT;

	raft_configuration_init(out);
	for (uint64_t count = reader_u64(&in); ok && count; count--) {
		uint64_t id = reader_u64(&in);
		const char *address = reader_str(&in);
		int role = reader_u8(&in);

		ok = !in.failed && id && raft_configuration_add(out, id, address, role) == 0;
	}
	if (ok && !in.failed)
		return true;
	raft_configuration_close(out);
	raft_configuration_init(out);
	return false;
}

#define PUT(out, ...)                                                                              \
	put_all(out, (const uint64_t[]){__VA_ARGS__}, ARRAY_LEN(((const uint64_t[]){__VA_ARGS__})))

static void put_all(struct buf *out, const uint64_t *values, size_t count)
{
	for (size_t i = 0; i < count; i++)
		buf_u64(out, values[i]);
}

/* Both of the headers that vary in length end with eight unused bytes. */
static void write_append(struct buf *out, const struct raft_append_entries *it)
{
	PUT(out, it->term, it->prev_log_index, it->prev_log_term, it->leader_commit, it->n_entries);
	for (unsigned i = 0; i < it->n_entries; i++)
		PUT(out, it->entries[i].term,
		    it->entries[i].type | (uint64_t)it->entries[i].buf.len << 32);
	buf_u64(out, 0);
}

static void write_snapshot(struct buf *out, const struct raft_install_snapshot *it)
{
	struct buf configuration = {0};

	raft_wire_write_configuration(&configuration, &it->conf);
	PUT(out, it->term, it->last_index, it->last_term, it->conf_index, configuration.len);
	buf_append(out, configuration.data, configuration.len);
	PUT(out, image_size(reader_of(it->data.base, it->data.len)), 0);
	buf_free(&configuration);
}

static void write_header(struct buf *out, const struct raft_message *message)
{
	const struct raft_append_entries_result *result = &message->append_entries_result;
	const struct raft_request_vote_result *ballot = &message->request_vote_result;
	const struct raft_request_vote *request = &message->request_vote;
	const struct raft_timeout_now *timeout = &message->timeout_now;

	if (message->type == RAFT_APPEND_ENTRIES)
		write_append(out, &message->append_entries);
	else if (message->type == RAFT_INSTALL_SNAPSHOT)
		write_snapshot(out, &message->install_snapshot);
	else if (message->type == RAFT_APPEND_ENTRIES_RESULT)
		PUT(out, result->term, result->rejected, result->last_log_index);
	else if (message->type == RAFT_REQUEST_VOTE)
		PUT(out, request->term, request->candidate_id, request->last_log_index,
		    request->last_log_term,
		    (request->disrupt_leader ? VOTE_DISRUPTS : 0) |
			    (request->pre_vote ? VOTE_IS_PRE : 0));
	else if (message->type == RAFT_REQUEST_VOTE_RESULT)
		PUT(out, ballot->term, ballot->vote_granted, ballot->pre_vote ? RESULT_IS_PRE : 0);
	else
		PUT(out, timeout->term, timeout->last_log_index, timeout->last_log_term);
}

void raft_wire_encode(struct buf *out, const struct raft_message *message)
{
	const struct raft_append_entries *append = &message->append_entries;
	size_t start = out->len;

	PUT(out, message->type, 0);
	write_header(out, message);
	put64(out->data + start + 8, out->len - start - PREAMBLE_SIZE);
	for (unsigned i = 0; message->type == RAFT_APPEND_ENTRIES && i < append->n_entries; i++)
		buf_append(out, append->entries[i].buf.base, append->entries[i].buf.len);
}

void raft_message_discard(struct raft_message *message)
{
	if (message->type == RAFT_APPEND_ENTRIES && message->append_entries.entries) {
		raft_free(message->append_entries.entries[0].batch);
		raft_free(message->append_entries.entries);
	} else if (message->type == RAFT_INSTALL_SNAPSHOT) {
		raft_configuration_close(&message->install_snapshot.conf);
		raft_free(message->install_snapshot.data.base);
	}
	*message = (struct raft_message){0};
}

static bool allocate_data(struct raft_decoder *decoder, uint64_t len)
{
	decoder->data_len = len;
	decoder->data = len && len <= DATA_MAX ? raft_malloc(len) : NULL;
	return decoder->data;
}

static bool read_append(struct raft_decoder *decoder, struct reader *in)
{
	struct raft_append_entries *it = &decoder->message.append_entries;
	uint64_t len = 0;

	it->term = reader_u64(in);
	it->prev_log_index = reader_u64(in);
	it->prev_log_term = reader_u64(in);
	it->leader_commit = reader_u64(in);
	uint64_t count = reader_u64(in);
	if (count == 0 || count > in->left / ENTRY_HEADER_SIZE)
		return count == 0;
	for (size_t i = 0; i < count; i++)
		len += get32(in->at + i * ENTRY_HEADER_SIZE + 12);
	if (!allocate_data(decoder, len))
		return false;
	it->entries = mem_check(raft_calloc(count, sizeof(*it->entries)));
	it->n_entries = (unsigned)count;
	for (size_t i = 0, at = 0; i < count; at += it->entries[i++].buf.len) {
		struct raft_entry *entry = &it->entries[i];

		entry->term = reader_u64(in);
		entry->type = (uint8_t)reader_u32(in);
		entry->buf = (struct raft_buffer){decoder->data + at, reader_u32(in)};
		entry->batch = decoder->data;
		if (entry->type < RAFT_COMMAND || entry->type > RAFT_CHANGE || entry->buf.len % 8)
			return false;
	}
	return true;
}

static bool read_snapshot(struct raft_decoder *decoder, struct reader *in)
{
	struct raft_install_snapshot *it = &decoder->message.install_snapshot;

	it->term = reader_u64(in);
	it->last_index = reader_u64(in);
	it->last_term = reader_u64(in);
	it->conf_index = reader_u64(in);
	uint64_t len = reader_u64(in);
	const uint8_t *configuration = reader_take(in, len);
	decoder->data_len = reader_u64(in);
	return !in->failed && decoder->data_len && decoder->data_len <= DATA_MAX &&
	       raft_wire_read_configuration(&it->conf, reader_of(configuration, len));
}

static bool read_short(struct raft_message *message, struct reader *in)
{
	uint64_t words[5] = {0};
	size_t count = message->type == RAFT_REQUEST_VOTE ? 5 : 3;

	for (size_t i = 0; i < count; i++)
		words[i] = reader_u64(in);
	if (message->type == RAFT_APPEND_ENTRIES_RESULT)
		message->append_entries_result =
			(struct raft_append_entries_result){.term = words[0], words[1], words[2]};
	else if (message->type == RAFT_REQUEST_VOTE)
		message->request_vote = (struct raft_request_vote){VOTE_VERSION,
								   words[0],
								   words[1],
								   words[2],
								   words[3],
								   words[4] & VOTE_DISRUPTS,
								   words[4] & VOTE_IS_PRE};
	else if (message->type == RAFT_REQUEST_VOTE_RESULT)
		message->request_vote_result = (struct raft_request_vote_result){
			VOTE_VERSION, words[0], words[1], words[2] & RESULT_IS_PRE};
	else
		message->timeout_now =
			(struct raft_timeout_now){.term = words[0], words[1], words[2]};
	return !in->failed;
}

static bool read_header(struct raft_decoder *decoder)
{
	struct reader in = reader_of_buf(&decoder->header);
	uint64_t type = reader_u64(&in);

	reader_u64(&in);
	if (type < RAFT_APPEND_ENTRIES || type > RAFT_TIMEOUT_NOW)
		return false;
	decoder->message.type = (enum raft_message_type)type;
	bool ok = type == RAFT_APPEND_ENTRIES	  ? read_append(decoder, &in)
		  : type == RAFT_INSTALL_SNAPSHOT ? read_snapshot(decoder, &in)
						  : read_short(&decoder->message, &in);
	return ok && !in.failed;
}

static bool gather(struct buf *header, struct reader *in, size_t goal)
{
	size_t len = header->len < goal ? MIN_OF(goal - header->len, in->left) : 0;

	buf_append(header, reader_take(in, len), len);
	return header->len >= goal;
}

enum raft_decoded raft_decoder_feed(struct raft_decoder *decoder, struct reader *in,
				    struct raft_message *out)
{
	if (!decoder->in_data) {
		if (!gather(&decoder->header, in, PREAMBLE_SIZE))
			return DECODED_PART;
		uint64_t len = get64(decoder->header.data + 8);
		if (len > HEADER_MAX)
			return DECODED_BAD;
		if (!gather(&decoder->header, in, PREAMBLE_SIZE + len))
			return DECODED_PART;
		if (!read_header(decoder))
			return DECODED_BAD;
		decoder->in_data = true;
	}
	size_t len = MIN_OF(decoder->data_len - decoder->received, in->left);
	bool is_snapshot = decoder->message.type == RAFT_INSTALL_SNAPSHOT;
	if (is_snapshot)
		image_append(&decoder->image, reader_of(reader_take(in, len), len));
	else if (len)
		reader_copy(in, decoder->data + decoder->received, len);
	decoder->received += len;
	if (decoder->received < decoder->data_len)
		return DECODED_PART;
	*out = decoder->message;
	if (is_snapshot) {
		struct buf image = image_finish(&decoder->image);

		out->install_snapshot.data = (struct raft_buffer){image.data, image.len};
	}
	*decoder = (struct raft_decoder){
		.header = {decoder->header.data, 0, decoder->header.capacity}};
	return DECODED_MESSAGE;
}

void raft_decoder_free(struct raft_decoder *decoder)
{
	raft_message_discard(&decoder->message);
	buf_free(&decoder->header);
	buf_free(&decoder->image.image);
	buf_free(&decoder->image.piece);
	*decoder = (struct raft_decoder){0};
}
