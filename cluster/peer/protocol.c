#include "cluster/peer/protocol.h"

#include <stdio.h>

#include "common/text.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

bool peer_check_name(const char *name, struct error *error)
{
	size_t len = strlen(name);

	if (len == 0 || len >= NODE_NAME_SIZE || strspn(name, NAME_CHARACTERS) != len)
		return FAIL(error, "a node's name is 1 to %d letters, digits, '.', '_' or '-'",
			    NODE_NAME_SIZE - 1);
	return true;
}

bool peer_address_parse(struct peer_address *address, const char *text)
{
	size_t len = strcspn(text, "@");
	struct error unused;

	*address = (struct peer_address){0};
	if (!text[len] || len >= NODE_NAME_SIZE)
		return false;
	text_copy(address->name, len + 1, text);
	return peer_check_name(address->name, &unused) &&
	       endpoint_parse(&address->endpoint, text + len + 1, &unused);
}

const char *peer_address_format(const struct peer_address *address, char out[PEER_ADDRESS_SIZE])
{
	char endpoint[ENDPOINT_TEXT_SIZE];

	snprintf(out, PEER_ADDRESS_SIZE, "%s@%s", address->name,
		 endpoint_format(&address->endpoint, endpoint));
	return out;
}

void hello_write(struct buf *out, const struct hello *hello)
{
	buf_u16(out, hello->version);
	buf_u8(out, (uint8_t)hello->channel);
	buf_u64(out, hello->from);
	buf_u64(out, hello->to);
	buf_str(out, hello->address);
}

bool hello_read(struct hello *hello, struct reader in)
{
	struct peer_address address;

	hello->version = reader_u16(&in);
	hello->channel = reader_u8(&in);
	hello->from = reader_u64(&in);
	hello->to = reader_u64(&in);
	text_copy(hello->address, sizeof(hello->address), reader_str(&in));
	return hello->version == PEER_VERSION && !in.failed && hello->from &&
	       hello->channel >= CHANNEL_RAFT && hello->channel <= CHANNEL_JOIN &&
	       peer_address_parse(&address, hello->address);
}
