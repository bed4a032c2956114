/* Puts of 1 KiB over gRPC, etcd's own protocol: its JSON gateway would only slow it down. */
#include <stdio.h>

#include "tests/bench/load.h"

#define FRAME_HEADER_SIZE 9
#define KEY_SIZE 24

enum {
	DATA = 0,
	HEADERS = 1,
	SETTINGS = 4,
	PING = 6,
	WINDOW_UPDATE = 8
};
enum {
	END_STREAM = 1,
	ACK = 1,
	END_HEADERS = 4
};

static void frame(struct buf *out, uint8_t type, uint8_t flags, uint32_t stream, const void *bytes,
		  size_t len)
{
	buf_u32(out, htonl((uint32_t)len << 8 | type));
	buf_u8(out, flags);
	buf_u32(out, htonl(stream));
	buf_append(out, bytes, len);
}

static void flush(struct client *client, struct buf *out)
{
	load_send(client, out->data, out->len);
	buf_free(out);
}

static void put(struct client *client)
{
	/* HPACK: POST, http, then the path, the authority and the content type as literals. */
	static const char headers[] = "\x83\x86\x04\x14/etcdserverpb.KV/Put\x01\x01x\x0f\x10\x10"
				      "application/grpc";
	/* gRPC's prefix, then a PutRequest with a key and a value. */
	uint8_t message[5 + 2 + KEY_SIZE + 3 + KIB] = {
		[3] = 4, 2 + KEY_SIZE + 3, 0x0a, KEY_SIZE, [7 + KEY_SIZE] = 0x12, 0x80, 0x08};
	uint32_t stream = (uint32_t)(2 * client->serial++ + 1);
	struct buf out = {0};

	snprintf((char *)message + 7, KEY_SIZE, "r%u-%u", client->number, stream);
	frame(&out, HEADERS, END_HEADERS, stream, headers, sizeof(headers) - 1);
	frame(&out, DATA, END_STREAM, stream, message, sizeof(message));
	flush(client, &out);
}

void etcd_open(struct load *load, struct client *client)
{
	struct buf out = {0};

	buf_printf(&out, "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
	frame(&out, SETTINGS, 0, 0, "", 0);
	frame(&out, WINDOW_UPDATE, 0, 0, "\x70\0\0", 4);
	flush(client, &out);
	put(client);
}

size_t etcd_take(struct load *load, struct client *client, struct reader in)
{
	const uint8_t *header = reader_take(&in, FRAME_HEADER_SIZE);
	size_t len = header ? (size_t)(header[0] << 16 | header[1] << 8 | header[2]) : 0;
	struct buf out = {0};

	if (!header || in.left < len)
		return 0;
	uint8_t type = header[3], flags = header[4];
	if ((type == SETTINGS || type == PING) && !(flags & ACK)) {
		frame(&out, type, ACK, 0, in.at, type == PING ? len : 0);
		flush(client, &out);
	}
	/* Only a put that succeeded has a response message. */
	if (type == DATA && len)
		load_done();
	if (type == HEADERS && (flags & END_STREAM))
		put(client);
	return FRAME_HEADER_SIZE + len;
}
