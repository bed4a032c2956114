#include "cluster/link.h"

#include <errno.h>
#include <netinet/tcp.h>

#include "common/bytes.h"
#include "common/log.h"
#include "common/stream.h"
#include "store/command.h"

#define PRIORITY "NONE:+VERS-TLS1.3:+ECDHE-PSK:+AES-128-GCM:+AEAD:+GROUP-X25519:+SIGN-ALL"
#define PSK_IDENTITY "cdcd"
#define FRAME_HEADER_SIZE 5
#define FRAME_MAX (COMMAND_MAX + 4 * KIB)
#define HANDSHAKE_MS 1000
#define STALL_MS 3000
#define STRANGERS_MAX 64

static void release(uv_handle_t *handle)
{
	struct link *link = handle->data;

	if (link->tls)
		gnutls_deinit(link->tls);
	buf_free(&link->in);
	buf_free(&link->out);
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
	if (link->out.len && !link->closed)
		stream_write((uv_stream_t *)&link->tcp, &link->out, written);
}

static ssize_t push(gnutls_transport_ptr_t pointer, const void *bytes, size_t len)
{
	buf_append(&((struct link *)pointer)->out, bytes, len);
	return (ssize_t)len;
}

static ssize_t pull(gnutls_transport_ptr_t pointer, void *out, size_t len)
{
	struct link *link = pointer;

	len = MIN_OF(len, link->ciphertext.left);
	if (len == 0) {
		gnutls_transport_set_errno(link->tls, EAGAIN);
		return -1;
	}
	reader_copy(&link->ciphertext, out, len);
	return (ssize_t)len;
}

static void encrypt_bytes(struct link *link, struct reader bytes)
{
	while (reader_more(&bytes) && !link->closed) {
		ssize_t sent = gnutls_record_send(link->tls, bytes.at, bytes.left);

		if (sent < 0 && gnutls_error_is_fatal((int)sent))
			return;
		reader_take(&bytes, (size_t)MAX_OF(sent, 0));
	}
}

void link_send_bytes(struct link *link, struct reader bytes)
{
	encrypt_bytes(link, bytes);
	flush(link);
}

void link_send_frame(struct link *link, uint8_t type, struct reader head, struct reader body)
{
	struct buf frame = {0};

	buf_u32(&frame, (uint32_t)(head.left + body.left));
	buf_u8(&frame, type);
	buf_append(&frame, head.at, head.left);
	buf_append(&frame, body.at, body.left);
	link_send_bytes(link, reader_of(frame.data, frame.len));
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

static void shake_hands(struct link *link)
{
	char remote[ENDPOINT_TEXT_SIZE];
	int status = gnutls_handshake(link->tls);
	bool refused = status != 0 && gnutls_error_is_fatal(status);

	if (refused)
		gnutls_alert_send_appropriate(link->tls, status);
	flush(link);
	if (refused) {
		log_warn("peer %s does not have this cluster's key (%s)",
			 endpoint_format(&link->remote, remote), gnutls_strerror(status));
		drop(link, true);
	} else if (status == 0) {
		link->established = true;
		unlist(link);
		list_append(&link->links->open, &link->entry);
		if (link->handler->up)
			link->handler->up(link);
	}
}

static void decrypt_bytes(struct link *link)
{
	uint8_t record[16 * KIB];
	ssize_t len;

	do {
		len = gnutls_record_recv(link->tls, record, sizeof(record));
		buf_append(&link->in, record, (size_t)MAX_OF(len, 0));
	} while (len > 0 || (len == GNUTLS_E_AGAIN && link->ciphertext.left));
	flush(link);
	deliver(link);
	if (len != GNUTLS_E_AGAIN)
		drop(link, false);
}

static void received(uv_stream_t *stream, ssize_t len, const uv_buf_t *buffer)
{
	struct link *link = stream->data;

	if (len < 0) {
		drop(link, false);
		return;
	}
	link->ciphertext = reader_of(buffer->base, (size_t)len);
	while (!link->established && !link->closed && link->ciphertext.left)
		shake_hands(link);
	if (link->established && !link->closed)
		decrypt_bytes(link);
}

static int server_key(gnutls_session_t session, const char *identity, gnutls_datum_t *key)
{
	const struct link *link = gnutls_transport_get_ptr(session);

	key->size = sizeof(link->links->key);
	key->data = mem_check(gnutls_malloc(key->size));
	memcpy(key->data, link->links->key, key->size);
	return 0;
}

static void start(struct link *link, unsigned side)
{
	struct links *links = link->links;
	unsigned timeout = STALL_MS;
	uv_os_fd_t fd;

	/* After a partition a new connection is back sooner than TCP's backed-off retries. */
	if (uv_fileno((uv_handle_t *)&link->tcp, &fd) == 0)
		setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &timeout, sizeof(timeout));
	uv_tcp_nodelay(&link->tcp, 1);
	uv_tcp_keepalive(&link->tcp, 1, 1);
	if (gnutls_init(&link->tls, side | GNUTLS_NONBLOCK | GNUTLS_NO_TICKETS) != 0)
		mem_check(NULL);
	gnutls_priority_set(link->tls, links->priority);
	gnutls_credentials_set(link->tls, GNUTLS_CRD_PSK,
			       side == GNUTLS_SERVER ? (void *)links->server : links->client);
	gnutls_handshake_set_timeout(link->tls, 0);
	gnutls_transport_set_ptr(link->tls, link);
	gnutls_transport_set_push_function(link->tls, push);
	gnutls_transport_set_pull_function(link->tls, pull);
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

	if (status != 0 || link->closed) {
		drop(link, false);
		return;
	}
	start(link, GNUTLS_CLIENT);
	shake_hands(link);
}

struct link *link_dial(struct links *links, const struct endpoint *to,
		       const struct link_handler *handler, void *owner)
{
	struct link *link = create(links, false, handler, owner);
	struct sockaddr_storage address;

	link->remote = *to;
	endpoint_to_socket(to, &address);
	/* If this fails at once, the handshake's deadline reports it. */
	uv_tcp_connect(&link->connect, &link->tcp, (struct sockaddr *)&address, connected);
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
	start(link, GNUTLS_SERVER);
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
		if (all || is_overdue(link, uv_now(links->loop)))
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

void links_init(struct links *links, uv_loop_t *loop, const char *cluster_key)
{
	const gnutls_datum_t key = {links->key, sizeof(links->key)};

	links->loop = loop;
	secret_hash(links->key, cluster_key);
	list_init(&links->open);
	list_init(&links->strangers);
	if (gnutls_psk_allocate_client_credentials(&links->client) != 0 ||
	    gnutls_psk_set_client_credentials(links->client, PSK_IDENTITY, &key,
					      GNUTLS_PSK_KEY_RAW) != 0 ||
	    gnutls_psk_allocate_server_credentials(&links->server) != 0 ||
	    gnutls_priority_init(&links->priority, PRIORITY, NULL) != 0)
		log_fatal("GnuTLS cannot provide TLS 1.3 with a pre-shared key");
	gnutls_psk_set_server_credentials_function(links->server, server_key);
	stream_every(loop, &links->timer, 100, check_deadlines, links);
}
