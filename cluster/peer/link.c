#include "cluster/peer/link.h"

#include <inttypes.h>
#include <netinet/tcp.h>
#include <stdio.h>

#include "common/bytes.h"
#include "common/log.h"
#include "common/stream.h"
#include "common/text.h"
#include "store/state/command.h"

#define FRAME_HEADER_SIZE 5
#define FRAME_MAX (COMMAND_MAX + 4 * KIB)
#define HANDSHAKE_MS 1000
#define STALL_MS 3000
#define STRANGERS_MAX 64
#define IDENTITY_PREFIX "cdcd "

static void release(uv_handle_t *handle)
{
	struct link *link = handle->data;

	tls_free(&link->tls);
	buf_free(&link->in);
	free(link);
}

static void unlist(struct link *link)
{
	link->links->stranger_count -= link->stranger;
	link->stranger = false;
	list_remove(&link->entry);
}

void link_close(struct link *link)
{
	if (link->closed)
		return;
	link->closed = true;
	unlist(link);
	uv_close((uv_handle_t *)&link->tcp, release);
}

static void drop(struct link *link, bool wrong_key)
{
	if (link->closed)
		return;
	link_close(link);
	resolver_pass_over(&link->links->resolver, &link->dialled, &link->remote.ip);
	link->handler->down(link, wrong_key);
}

size_t link_backlog(const struct link *link)
{
	return uv_stream_get_write_queue_size((const uv_stream_t *)&link->tcp);
}

static void written(uv_stream_t *stream, int status)
{
	struct link *link = stream->data;

	link->progress_ms = uv_now(link->links->loop);
	if (status != 0)
		drop(link, false);
	else if (link_backlog(link) == 0 && link->handler->drained)
		link->handler->drained(link);
}

static void flush(struct link *link)
{
	if (link->tls.out.len && !link->closed)
		stream_write((uv_stream_t *)&link->tcp, &link->tls.out, written);
}

void link_send_bytes(struct link *link, struct reader bytes)
{
	if (!link->closed)
		tls_send(&link->tls, bytes);
	flush(link);
}

void link_send_frame(struct link *link, uint8_t type, struct reader head, struct reader body)
{
	struct buf frame = {0};

	buf_u32(&frame, (uint32_t)(head.left + body.left));
	buf_u8(&frame, type);
	buf_append(&frame, head.at, head.left);
	buf_append(&frame, body.at, body.left);
	link_send_bytes(link, reader_of_buf(&frame));
	buf_free(&frame);
}

static void deliver(struct link *link)
{
	struct reader in = reader_of(link->in.data, link->in.len);

	while (!link->closed && !link->handler->bytes && in.left >= FRAME_HEADER_SIZE) {
		size_t len = get32(in.at);
		uint8_t type = in.at[4];

		if (len > FRAME_MAX)
			drop(link, false);
		if (link->closed || in.left < FRAME_HEADER_SIZE + len)
			break;
		reader_take(&in, FRAME_HEADER_SIZE);
		struct reader payload = reader_of(reader_take(&in, len), len);
		if (link->handler->frame)
			link->handler->frame(link, type, payload);
	}
	if (!link->closed && link->handler->bytes && in.left) {
		link->handler->bytes(link, in);
		in.left = 0;
	}
	buf_consume(&link->in, link->in.len - in.left);
}

static void received(uv_stream_t *stream, ssize_t len, const uv_buf_t *buffer)
{
	struct link *link = stream->data;
	char remote[ENDPOINT_TEXT_SIZE];

	if (len < 0) {
		drop(link, false);
		return;
	}
	int status = tls_receive(&link->tls, reader_of(buffer->base, (size_t)len), &link->in);
	flush(link);
	if (link->tls.established && !link->established) {
		link->established = true;
		unlist(link);
		list_append(&link->links->open, &link->entry);
		if (link->handler->up)
			link->handler->up(link);
	}
	deliver(link);
	if (status && !link->established && uv_now(stream->loop) >= link->links->next_warning_ms) {
		link->links->next_warning_ms = uv_now(stream->loop) + 1000;
		log_warn("peer %s does not have this cluster's key (%s)",
			 endpoint_format(&link->remote, remote), gnutls_strerror(status));
	}
	if (status)
		drop(link, !link->established);
}

static const struct link_key *key_of(const struct links *links, const char *identity)
{
	for (size_t i = 0; i < links->key_count; i++)
		if (strcmp(links->keys[i].identity, identity) == 0)
			return &links->keys[i];
	return NULL;
}

static bool find_key(struct tls *tls, const char *identity, uint8_t out[TLS_KEY_SIZE])
{
	struct link *link = CONTAINER_OF(tls, struct link, tls);
	const struct link_key *key = key_of(link->links, identity);

	text_copy(link->identity, sizeof(link->identity), identity);
	if (key)
		memcpy(out, key->bytes, TLS_KEY_SIZE);
	else if (strncmp(identity, IDENTITY_PREFIX, strlen(IDENTITY_PREFIX)) == 0)
		link->links->misdialled++;
	return key;
}

static void start(struct link *link)
{
	unsigned timeout = STALL_MS;
	uv_os_fd_t fd;

	/* After a partition a new connection is back sooner than TCP's backed-off retries. */
	if (uv_fileno((uv_handle_t *)&link->tcp, &fd) == 0)
		setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &timeout, sizeof(timeout));
	uv_tcp_nodelay(&link->tcp, 1);
	uv_tcp_keepalive(&link->tcp, 1, 1);
	uv_read_start((uv_stream_t *)&link->tcp, stream_lend_buffer, received);
}

static struct link *create(struct links *links, bool stranger, const struct link_handler *handler,
			   void *owner)
{
	struct link *link = mem_alloc(sizeof(*link));

	link->links = links;
	link->handler = handler;
	link->owner = owner;
	link->stranger = stranger;
	link->progress_ms = uv_now(links->loop);
	links->stranger_count += stranger;
	list_append(stranger ? &links->strangers : &links->open, &link->entry);
	uv_tcp_init(links->loop, &link->tcp);
	link->tcp.data = link;
	return link;
}

static void connected(uv_connect_t *request, int status)
{
	struct link *link = CONTAINER_OF(request, struct link, connect);
	const struct link_key *key = &link->links->keys[0];

	if (status != 0 || link->closed) {
		drop(link, false);
		return;
	}
	start(link);
	memcpy(link->identity, key->identity, sizeof(link->identity));
	tls_connect(&link->tls, key->identity, key->bytes);
	flush(link);
}

struct link *link_dial(struct links *links, const struct host_port *to,
		       const struct link_handler *handler, void *owner)
{
	struct link *link = create(links, false, handler, owner);
	struct sockaddr_storage address;

	link->dialled = *to;
	link->address_count = resolver_pick(&links->resolver, to, &link->remote);
	endpoint_to_socket(&link->remote, &address);
	/* The next check of the deadlines reports what fails at once. */
	if (!link->address_count ||
	    uv_tcp_connect(&link->connect, &link->tcp, (struct sockaddr *)&address, connected) != 0)
		link->progress_ms -= HANDSHAKE_MS;
	return link;
}

void link_accept(struct links *links, uv_stream_t *listener, const struct link_handler *handler,
		 void *owner)
{
	struct sockaddr_storage address;
	int len = sizeof(address);

	/* The oldest makes room, so that idle connections cannot keep a real peer out. */
	if (links->stranger_count == STRANGERS_MAX)
		link_close(CONTAINER_OF(links->strangers.next, struct link, entry));
	struct link *link = create(links, true, handler, owner);
	if (uv_accept(listener, (uv_stream_t *)&link->tcp) != 0 ||
	    uv_tcp_getpeername(&link->tcp, (struct sockaddr *)&address, &len) != 0) {
		link_close(link);
		return;
	}
	link->remote = endpoint_from_socket((struct sockaddr *)&address);
	start(link);
	tls_accept(&link->tls, find_key);
}

static bool is_overdue(struct link *link, uint64_t now)
{
	size_t backlog = link_backlog(link);

	if (link->established && (backlog == 0 || backlog < link->last_backlog))
		link->progress_ms = now;
	link->last_backlog = backlog;
	return now - link->progress_ms > (link->established ? STALL_MS : HANDSHAKE_MS);
}

/* Dropping one link can close others, so each is taken from the front. */
static void sweep(struct links *links, struct list *head, bool all)
{
	struct list waiting;

	list_init(&waiting);
	list_splice(&waiting, head);
	for (struct list *node; (node = list_pop(&waiting));) {
		struct link *link = CONTAINER_OF(node, struct link, entry);

		list_append(head, node);
		if (all || is_overdue(link, uv_now(links->loop)) ||
		    (link->identity[0] && !key_of(links, link->identity)))
			drop(link, false);
	}
}

static void check_deadlines(uv_timer_t *timer)
{
	struct links *links = timer->data;

	sweep(links, &links->strangers, false);
	sweep(links, &links->open, false);
}

void links_drop_all(struct links *links)
{
	sweep(links, &links->strangers, true);
	sweep(links, &links->open, true);
}

void links_set_keys(struct links *links, const struct buf *keys)
{
	struct reader in = reader_of_buf(keys);
	uint8_t print[SECRET_HASH_SIZE];
	struct buf salted = {0};

	for (links->key_count = 0; reader_more(&in) && links->key_count < ARRAY_LEN(links->keys);) {
		struct link_key *key = &links->keys[links->key_count++];
		const char *text = reader_str(&in);

		secret_hash(key->bytes, text);
		buf_printf(&salted, "identity %s", text);
		secret_hash(print, buf_text(&salted));
		buf_free(&salted);
		snprintf(key->identity, sizeof(key->identity), IDENTITY_PREFIX "%016" PRIx64,
			 get64(print));
	}
	check_deadlines(&links->timer);
}

void links_init(struct links *links, uv_loop_t *loop)
{
	links->loop = loop;
	resolver_init(&links->resolver, loop);
	list_init(&links->open);
	list_init(&links->strangers);
	stream_every(loop, &links->timer, 100, check_deadlines, links);
}
