#include "cluster/peer/transport.h"

#include "common/log.h"
#include "common/text.h"

/* A snapshot is encrypted piece by piece as the link drains, so that it holds up no heartbeat. */
#define TURN_BYTES (256 * KIB)
#define UNWANTED_MS 5000

struct waiting {
	struct list entry;
	struct buf bytes; /* the message, and then each piece of the image */
	size_t offset;
	struct buf image;
	struct reader pieces;
};

/* A stream that another node dialled. */
struct inbound {
	struct transport *transport;
	struct hello hello;
	struct raft_decoder decoder;
};

static uint64_t now(const struct transport *transport)
{
	return uv_now(transport->links.loop);
}

void transport_greet(struct transport *transport, struct link *link, enum channel channel,
		     uint64_t to)
{
	struct hello hello = transport->hello;
	struct buf bytes = {0};

	hello.channel = channel;
	hello.to = to;
	hello_write(&bytes, &hello);
	link_send_frame(link, FRAME_HELLO, reader_of_buf(&bytes), reader_of(NULL, 0));
	buf_free(&bytes);
}

static void drop_first(struct raft_stream *stream)
{
	struct waiting *first = CONTAINER_OF(list_pop(&stream->queue), struct waiting, entry);

	buf_free(&first->bytes);
	buf_free(&first->image);
	free(first);
}

/* Each write that drains the link brings another turn, so a turn is one write. */
static bool refill(struct waiting *waiting)
{
	if (waiting->offset < waiting->bytes.len)
		return true;
	waiting->offset = waiting->bytes.len = 0;
	while (waiting->bytes.len < TURN_BYTES &&
	       image_next_piece(&waiting->pieces, &waiting->bytes))
		continue;
	return waiting->bytes.len;
}

static void send_more(struct raft_stream *stream)
{
	for (size_t sent = 0; sent < TURN_BYTES && !list_empty(&stream->queue);) {
		struct waiting *first = CONTAINER_OF(stream->queue.next, struct waiting, entry);
		size_t len = MIN_OF(first->bytes.len - first->offset, TURN_BYTES);

		link_send_bytes(stream->link, reader_of(first->bytes.data + first->offset, len));
		sent += len;
		first->offset += len;
		if (refill(first))
			stream->transport->handler->leaving(stream->transport, stream->id);
		else
			drop_first(stream);
	}
}

void raft_stream_send(struct raft_stream *stream, struct buf *message, struct buf *image)
{
	if (!stream || !stream->link || !stream->link->established) {
		buf_free(message);
		buf_free(image);
		return;
	}
	struct waiting *waiting = mem_alloc(sizeof(*waiting));
	bool idle = list_empty(&stream->queue) && link_backlog(stream->link) < TURN_BYTES;

	waiting->bytes = buf_move(message);
	waiting->image = buf_move(image);
	waiting->pieces = image_pieces(reader_of_buf(&waiting->image));
	list_append(&stream->queue, &waiting->entry);
	if (idle)
		send_more(stream);
}

static void stream_drained(struct link *link)
{
	send_more(link->owner);
}

static void stream_up(struct link *link)
{
	struct raft_stream *stream = link->owner;

	stream->up_ms = now(stream->transport);
	transport_greet(stream->transport, link, CHANNEL_RAFT, stream->id);
	stream->transport->handler->broken(stream->transport, stream->id);
}

static void close_link(struct raft_stream *stream)
{
	if (stream->link)
		link_close(stream->link);
	stream->link = NULL;
	while (!list_empty(&stream->queue))
		drop_first(stream);
}

void raft_stream_break(struct raft_stream *stream)
{
	struct transport *transport = stream->transport;
	char text[HOST_PORT_TEXT_SIZE];

	if (stream->link && stream->link->established && !transport->suspended)
		log_info("lost the Raft stream to %s", host_port_format(&stream->address.at, text));
	close_link(stream);
	stream->next_dial_ms = now(transport) + REDIAL_MS;
	transport->handler->broken(transport, stream->id);
}

static void stream_down(struct link *link, bool wrong_key)
{
	struct raft_stream *stream = link->owner;

	raft_stream_break(stream);
	if (wrong_key)
		stream->next_dial_ms = now(stream->transport) + REDIAL_WRONG_KEY_MS;
}

static struct raft_stream *find_stream(struct transport *transport, uint64_t id)
{
	for (size_t i = 0; i < STREAMS_MAX; i++)
		if (transport->streams[i].id == id)
			return &transport->streams[i];
	return NULL;
}

struct raft_stream *transport_stream(struct transport *transport, uint64_t id, const char *address)
{
	static const struct link_handler handler = {
		.up = stream_up, .drained = stream_drained, .down = stream_down};
	struct raft_stream *stream = id ? find_stream(transport, id) : NULL;

	if (!stream && (!id || !(stream = find_stream(transport, 0))))
		return NULL;
	stream->id = id;
	stream->wanted_ms = now(transport);
	if (!stream->link && !transport->suspended && now(transport) >= stream->next_dial_ms &&
	    peer_address_parse(&stream->address, address))
		stream->link = link_dial(&transport->links, &stream->address.at, &handler, stream);
	return stream;
}

void transport_tidy(struct transport *transport)
{
	for (struct raft_stream *it = transport->streams; it < transport->streams + STREAMS_MAX;
	     it++) {
		if (it->id && now(transport) - it->wanted_ms > UNWANTED_MS) {
			close_link(it);
			it->id = 0;
		}
	}
}

static void inbound_down(struct link *link, bool wrong_key)
{
	struct inbound *inbound = link->owner;

	raft_decoder_free(&inbound->decoder);
	free(inbound);
}

static void inbound_bytes(struct link *link, struct reader bytes)
{
	struct inbound *inbound = link->owner;
	struct transport *transport = inbound->transport;
	struct raft_message message;

	while (bytes.left) {
		enum raft_decoded decoded = raft_decoder_feed(&inbound->decoder, &bytes, &message);

		if (decoded == DECODED_BAD) {
			log_warn("%s sent a malformed Raft message", inbound->hello.address);
			link_close(link);
			inbound_down(link, false);
			return;
		}
		if (decoded == DECODED_PART) {
			transport->handler->arriving(transport, inbound->hello.from,
						     inbound->hello.address);
			return;
		}
		message.server_id = inbound->hello.from;
		message.server_address = inbound->hello.address;
		transport->handler->deliver(transport, &message);
	}
}

static void accept_stream(struct transport *transport, struct link *link, const struct hello *hello)
{
	static const struct link_handler handler = {.bytes = inbound_bytes, .down = inbound_down};
	struct inbound *inbound = mem_alloc(sizeof(*inbound));

	inbound->transport = transport;
	inbound->hello = *hello;
	link->handler = &handler;
	link->owner = inbound;
	transport_stream(transport, hello->from, hello->address);
}

static void first_frame(struct link *link, uint8_t type, struct reader payload)
{
	struct transport *transport = link->owner;
	char remote[ENDPOINT_TEXT_SIZE];
	struct error error;
	struct hello hello;

	if (!(type == FRAME_HELLO ? hello_read(&hello, payload, &error)
				  : FAIL(&error, "it sent no greeting"))) {
		log_warn("refused the peer %s: %s", endpoint_format(&link->remote, remote),
			 error.text);
		link_close(link);
	} else if (hello.channel != CHANNEL_JOIN && hello.to != transport->hello.from) {
		log_debug("%s dialled a node that had this address before", hello.address);
		transport->links.misdialled++;
		link_close(link);
	} else if (hello.channel == CHANNEL_RAFT) {
		accept_stream(transport, link, &hello);
	} else {
		transport->handler->adopt(transport, link, &hello);
	}
}

static void stranger_down(struct link *link, bool wrong_key)
{
}

static void incoming(uv_stream_t *listener, int status)
{
	static const struct link_handler stranger = {.frame = first_frame, .down = stranger_down};
	struct transport *transport = listener->data;

	if (status != 0)
		return;
	link_accept(&transport->links, listener, &stranger, transport);
	if (transport->suspended)
		links_drop_all(&transport->links);
}

void transport_init(struct transport *transport, uv_loop_t *loop, int listener)
{
	for (size_t i = 0; i < STREAMS_MAX; i++) {
		transport->streams[i].transport = transport;
		list_init(&transport->streams[i].queue);
	}
	links_init(&transport->links, loop);
	uv_tcp_init(loop, &transport->listener);
	transport->listener.data = transport;
	uv_tcp_open(&transport->listener, listener);
	uv_listen((uv_stream_t *)&transport->listener, SOMAXCONN, incoming);
}

void transport_suspend(struct transport *transport, bool suspended)
{
	transport->suspended = suspended;
	if (suspended)
		links_drop_all(&transport->links);
}
