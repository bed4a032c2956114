#include "cluster/peer/transport.h"

#include <unistd.h>

#include "common/log.h"
#include "common/stream.h"
#include "common/text.h"

/* Beyond this the bridge stops reading from libraft, whose queue holds entries by reference. */
#define BACKLOG_MAX MIB

struct bridge {
	struct transport *transport;
	struct link *link;
	uv_pipe_t pipe;
	struct raft_uv_connect *request; /* until it is answered */
	uint64_t to;
};

static struct transport *transport_of(struct raft_uv_transport *raft)
{
	return CONTAINER_OF(raft, struct transport, raft);
}

static struct bridge *bridge_new(struct transport *transport)
{
	struct bridge *bridge = mem_alloc(sizeof(*bridge));

	bridge->transport = transport;
	uv_pipe_init(transport->links.loop, &bridge->pipe, 0);
	bridge->pipe.data = bridge;
	return bridge;
}

static void bridge_release(uv_handle_t *pipe)
{
	free(pipe->data);
}

static void bridge_close(struct bridge *bridge)
{
	link_close(bridge->link);
	uv_close((uv_handle_t *)&bridge->pipe, bridge_release);
	if (bridge->request)
		bridge->request->cb(bridge->request, NULL, RAFT_NOCONNECTION);
}

static void from_raft(uv_stream_t *pipe, ssize_t len, const uv_buf_t *buffer)
{
	struct bridge *bridge = pipe->data;

	if (len < 0) {
		bridge_close(bridge);
		return;
	}
	link_send_bytes(bridge->link, reader_of(buffer->base, (size_t)len));
	if (link_backlog(bridge->link) > BACKLOG_MAX)
		uv_read_stop(pipe);
}

static void bridge_resume(struct link *link)
{
	struct bridge *bridge = link->owner;

	uv_read_start((uv_stream_t *)&bridge->pipe, stream_lend_buffer, from_raft);
}

static void to_raft(struct link *link, struct reader bytes)
{
	struct bridge *bridge = link->owner;
	struct buf copy = {0};

	buf_append(&copy, bytes.at, bytes.left);
	if (stream_write((uv_stream_t *)&bridge->pipe, &copy, NULL) != 0)
		bridge_close(bridge);
}

/* Returns libraft's end, which libraft frees; or NULL, with the bridge closed. */
static uv_stream_t *bridge_open(struct bridge *bridge)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
		bridge_close(bridge);
		return NULL;
	}
	uv_pipe_t *theirs = mem_check(raft_malloc(sizeof(*theirs)));
	uv_pipe_init(bridge->transport->links.loop, theirs, 0);
	uv_pipe_open(theirs, ends[0]);
	uv_pipe_open(&bridge->pipe, ends[1]);
	bridge_resume(bridge->link);
	return (uv_stream_t *)theirs;
}

void transport_greet(struct transport *transport, struct link *link, enum channel channel,
		     uint64_t to)
{
	struct hello hello = {PEER_VERSION, channel, transport->id, to, ""};
	struct buf bytes = {0};

	text_copy(hello.address, sizeof(hello.address), transport->address);
	hello_write(&bytes, &hello);
	link_send_frame(link, FRAME_HELLO, reader_of_buf(&bytes), reader_of(NULL, 0));
	buf_free(&bytes);
}

static void bridge_up(struct link *link)
{
	struct bridge *bridge = link->owner;
	struct raft_uv_connect *request = bridge->request;

	transport_greet(bridge->transport, link, CHANNEL_RAFT, bridge->to);
	uv_stream_t *stream = bridge_open(bridge);
	if (stream) {
		bridge->request = NULL;
		request->cb(request, stream, 0);
	}
}

static void bridge_down(struct link *link, bool wrong_key)
{
	struct bridge *bridge = link->owner;
	char remote[ENDPOINT_TEXT_SIZE];

	if (link->established && bridge->to && !bridge->transport->suspended)
		log_info("lost the Raft stream to %s", endpoint_format(&link->remote, remote));
	bridge_close(bridge);
}

static const struct link_handler bridged = {
	.up = bridge_up, .bytes = to_raft, .drained = bridge_resume, .down = bridge_down};

static int dial(struct raft_uv_transport *raft, struct raft_uv_connect *request, raft_id id,
		const char *text, raft_uv_connect_cb done)
{
	struct transport *transport = transport_of(raft);
	struct peer_address address;

	if (transport->suspended || !peer_address_parse(&address, text))
		return RAFT_NOCONNECTION;
	struct bridge *bridge = bridge_new(transport);
	request->cb = done;
	bridge->request = request;
	bridge->to = id;
	bridge->link = link_dial(&transport->links, &address.endpoint, &bridged, bridge);
	return 0;
}

static void first_frame(struct link *link, uint8_t type, struct reader payload)
{
	struct transport *transport = link->owner;
	char remote[ENDPOINT_TEXT_SIZE];
	struct hello hello;

	if (!hello_read(&hello, payload) || type != FRAME_HELLO) {
		log_warn("peer %s speaks version %u of the peer protocol and this node %d; refused",
			 endpoint_format(&link->remote, remote), hello.version, PEER_VERSION);
		link_close(link);
	} else if (hello.channel != CHANNEL_JOIN && hello.to != transport->id) {
		log_debug("%s dialled a node that had this address before", hello.address);
		link_close(link);
	} else if (hello.channel != CHANNEL_RAFT) {
		transport->adopt(transport, link, &hello);
	} else {
		struct bridge *bridge = bridge_new(transport);

		bridge->link = link;
		link->handler = &bridged;
		link->owner = bridge;
		uv_stream_t *stream = bridge_open(bridge);
		if (stream)
			transport->accept(&transport->raft, hello.from, hello.address, stream);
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

static int start_listening(struct raft_uv_transport *raft, raft_uv_accept_cb accept)
{
	struct transport *transport = transport_of(raft);

	transport->accept = accept;
	return uv_listen((uv_stream_t *)&transport->listener, SOMAXCONN, incoming) ? RAFT_IOERR : 0;
}

static int identify(struct raft_uv_transport *raft, raft_id id, const char *address)
{
	struct transport *transport = transport_of(raft);

	transport->id = id;
	text_copy(transport->address, sizeof(transport->address), address);
	return 0;
}

static void close_transport(struct raft_uv_transport *raft, raft_uv_transport_close_cb done)
{
	transport_suspend(transport_of(raft), true);
	done(raft);
}

void transport_init(struct transport *transport, uv_loop_t *loop, int listener)
{
	transport->raft = (struct raft_uv_transport){.init = identify,
						     .listen = start_listening,
						     .connect = dial,
						     .close = close_transport};
#ifdef HAVE_STRUCT_RAFT_UV_TRANSPORT_VERSION
	transport->raft.version = 1;
#endif
	links_init(&transport->links, loop);
	uv_tcp_init(loop, &transport->listener);
	transport->listener.data = transport;
	if (listener >= 0)
		uv_tcp_open(&transport->listener, listener);
}

void transport_suspend(struct transport *transport, bool suspended)
{
	transport->suspended = suspended;
	if (suspended)
		links_drop_all(&transport->links);
}
