#include "cluster/peer/protocol.h"

#include <stdio.h>

#include "common/text.h"

bool peer_address_parse(struct peer_address *address, const char *text)
{
	size_t len = strcspn(text, "@");
	struct error unused;

	*address = (struct peer_address){0};
	if (!text[len] || len >= NODE_NAME_SIZE)
		return false;
	text_copy(address->name, len + 1, text);
	return node_check_name(address->name, &unused) &&
	       host_port_parse(&address->at, text + len + 1, &unused);
}

const char *peer_address_format(const struct peer_address *address, char out[PEER_ADDRESS_SIZE])
{
	char at[HOST_PORT_TEXT_SIZE];

	snprintf(out, PEER_ADDRESS_SIZE, "%s@%s", address->name,
		 host_port_format(&address->at, at));
	return out;
}

void hello_write(struct buf *out, const struct hello *hello)
{
	buf_u16(out, hello->version);
	buf_u8(out, (uint8_t)hello->channel);
	buf_u64(out, hello->from);
	buf_u64(out, hello->to);
	buf_str(out, hello->address);
	buf_u8(out, (uint8_t)hello->level);
	buf_u64(out, hello->configuration_index);
}

bool hello_read(struct hello *hello, struct reader in)
{
	struct peer_address address;

	hello->version = reader_u16(&in);
	hello->channel = reader_u8(&in);
	hello->from = reader_u64(&in);
	hello->to = reader_u64(&in);
	text_copy(hello->address, sizeof(hello->address), reader_str(&in));
	hello->level = reader_more(&in) ? reader_u8(&in) : 1;
	hello->configuration_index = reader_more(&in) ? reader_u64(&in) : 0;
	return hello->version == PEER_VERSION && !in.failed && hello->from &&
	       hello->channel >= CHANNEL_RAFT && hello->channel <= CHANNEL_JOIN &&
	       peer_address_parse(&address, hello->address);
}

void dismissal_write(struct buf *out, const struct dismissal *dismissal)
{
	buf_u64(out, dismissal->term);
	buf_u64(out, dismissal->configuration_index);
}

struct dismissal dismissal_read(struct reader in)
{
	uint64_t term = reader_u64(&in);

	return (struct dismissal){term, reader_u64(&in)};
}
