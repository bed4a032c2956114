#include "cluster/peer/protocol.h"

#include <stdio.h>

#include "common/text.h"
#include "store/state/level.h"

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
	buf_u16(out, PEER_VERSION);
	buf_u8(out, (uint8_t)hello->channel);
	buf_u64(out, hello->from);
	buf_u64(out, hello->to);
	buf_str(out, hello->address);
	buf_u8(out, LEVEL_MAX);
	buf_u64(out, hello->configuration_index);
}

bool hello_read(struct hello *hello, struct reader in, struct error *error)
{
	unsigned version = reader_u16(&in);
	struct peer_address address;

	hello->channel = reader_u8(&in);
	hello->from = reader_u64(&in);
	hello->to = reader_u64(&in);
	text_copy(hello->address, sizeof(hello->address), reader_str(&in));
	if (version != PEER_VERSION)
		return FAIL(error, "it speaks version %u of the peer protocol, and this node %d",
			    version, PEER_VERSION);
	if (in.failed || !hello->from || hello->channel < CHANNEL_RAFT ||
	    hello->channel > CHANNEL_JOIN || !peer_address_parse(&address, hello->address))
		return FAIL(error, "its greeting is malformed");
	hello->level = reader_u8(&in);
	hello->configuration_index = reader_u64(&in);
	return hello->level >= LEVEL_MIN ||
	       FAIL(error,
		    "%s runs cdcd 0.1.0, which cannot run beside this release. Upgrade it too; or "
		    "go back here, and first upgrade every node to 0.2.0",
		    address.name);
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
