#include "server/tcp/connection.h"

#include <errno.h>
#include <sys/socket.h>

#include "common/log.h"
#include "common/stream.h"
#include "server/controller/admission.h"

/* What one connection may write before the others have their turn. */
#define TURN_BYTES (256 * KIB)
/* Ordinary commands get through even when large transfers have used up the shared buffers. */
#define ALWAYS_BUFFERED (10 * KIB)

/* An ICReq starts with 0. */
#define TLS_FIRST_BYTE 0x16
/* What a handshake is taken to hold, of the shared buffers. */
#define HANDSHAKE_BYTES (64 * KIB)

struct secured {
	struct tls tls;
	struct session *session;
	size_t reserved;
};

static void readable(uv_stream_t *stream, ssize_t status, const uv_buf_t *unused);
static void pump(struct connection *connection, struct reader fresh);

static void release(uv_handle_t *handle)
{
	struct connection *connection = handle->data;
	struct controller *controller = connection->session.controller;

	if (controller)
		controller_release(controller, &connection->in);
	if (controller && connection->secured) {
		controller->buffered -= connection->secured->reserved;
		tls_free(&connection->secured->tls);
	}
	free(connection->secured);
	free(connection);
}

struct connection *connection_new(uv_loop_t *loop)
{
	struct connection *connection = mem_alloc(sizeof(*connection));

	uv_tcp_init(loop, &connection->tcp);
	connection->tcp.data = connection;
	return connection;
}

void connection_discard(struct connection *connection)
{
	uv_close((uv_handle_t *)&connection->tcp, release);
}

static void hang_up(struct session *session)
{
	struct connection *connection = CONTAINER_OF(session, struct connection, session);

	index_remove(&connection->all->by_address, &connection->link);
	list_remove(&connection->in_line);
	connection_discard(connection);
}

static void wake(struct session *session)
{
	pump(CONTAINER_OF(session, struct connection, session), reader_of(NULL, 0));
}

static void written(uv_stream_t *stream, int status)
{
	struct connection *connection = stream->data;

	connection->writing = false;
	if (status != 0)
		session_end(&connection->session, END_CLOSED);
	else
		wake(&connection->session);
}

/* With yield, the write goes through the loop even if the socket would take it now. */
static void flush(struct connection *connection, bool yield)
{
	uv_stream_t *stream = (uv_stream_t *)&connection->tcp;
	struct buf *out = &connection->session.out;

	if (connection->secured) {
		tls_send(&connection->secured->tls, reader_of_buf(out));
		buf_free(out);
		out = &connection->secured->tls.out;
	}
	ssize_t sent = yield ? UV_EAGAIN : stream_try_send(stream, out);

	if (sent > 0)
		buf_consume(out, (size_t)sent);
	connection->writing = out->len > 0;
	if ((sent < 0 && sent != UV_EAGAIN) ||
	    (out->len && stream_write(stream, out, written) != 0))
		session_end(&connection->session, END_CLOSED);
}

static void keep(struct connection *connection, struct reader bytes)
{
	struct controller *controller = connection->session.controller;

	if (connection->in.len + bytes.left <= ALWAYS_BUFFERED) {
		controller->buffered += bytes.left;
	} else if (!controller_reserve(controller, bytes.left)) {
		session_end(&connection->session, END_MEMORY);
		return;
	}
	buf_append(&connection->in, bytes.at, bytes.left);
}

static void set_reading(struct connection *connection, bool reading)
{
	reading &= !connection->session.unread;
	if (reading && !connection->reading)
		uv_read_start((uv_stream_t *)&connection->tcp, stream_lend_nothing, readable);
	else if (!reading && connection->reading)
		uv_read_stop((uv_stream_t *)&connection->tcp);
	connection->reading = reading;
}

/* Closing with unread input would reset the connection, and could destroy the TermReq. */
static void finish_sending(struct connection *connection)
{
	uv_os_fd_t fd;

	if (!connection->finishing && uv_fileno((uv_handle_t *)&connection->tcp, &fd) == 0)
		shutdown(fd, SHUT_WR);
	connection->finishing = true;
	controller_release(connection->session.controller, &connection->in);
	set_reading(connection, true);
}

/* fresh has just been read. It is copied only if the session cannot take all of it now. */
static void pump(struct connection *connection, struct reader fresh)
{
	struct session *session = &connection->session;
	size_t sent = 0;

	if (connection->pumping || session->ended)
		return;
	connection->pumping = true;
	bool buffered = connection->in.len > 0;
	if (buffered)
		keep(connection, fresh);
	struct reader input = buffered ? reader_of(connection->in.data, connection->in.len) : fresh;
	while (!connection->writing && !session->ended) {
		reader_take(&input, session_input(session, input));
		if (!session->out.len && !session_produce(session))
			break;
		sent += session->out.len;
		flush(connection, sent > TURN_BYTES);
	}
	if (buffered) {
		session->controller->buffered -= connection->in.len - input.left;
		buf_consume(&connection->in, connection->in.len - input.left);
	} else if (!session->ended) {
		keep(connection, input);
	}
	connection->pumping = false;
	if (session->ended)
		return;
	if (session->state == SESSION_TERMINATED && !connection->writing)
		finish_sending(connection);
	else
		set_reading(connection, !connection->writing && session_wants_input(session));
}

static bool find_key(struct tls *tls, const char *identity, uint8_t key[TLS_KEY_SIZE])
{
	return admission_find_psk(CONTAINER_OF(tls, struct secured, tls)->session, identity, key);
}

static void hear_first(struct connection *connection, uint8_t byte)
{
	struct session *session = &connection->session;
	char ip[IP_TEXT_SIZE];

	connection->heard = true;
	if (byte != TLS_FIRST_BYTE && connection->requires_tls) {
		log_warn("refused %s: this port requires TLS", ip_format(&session->viewer.ip, ip));
		session_end(session, END_DENIED);
	} else if (byte == TLS_FIRST_BYTE &&
		   !controller_reserve(session->controller, HANDSHAKE_BYTES)) {
		session_end(session, END_MEMORY);
	} else if (byte == TLS_FIRST_BYTE) {
		connection->secured = mem_alloc(sizeof(*connection->secured));
		*connection->secured =
			(struct secured){.session = session, .reserved = HANDSHAKE_BYTES};
		tls_accept(&connection->secured->tls, find_key);
	}
}

/* GnuTLS gives that status when the identity is known, and the host's key for it is another. */
static void log_failed_handshake(const struct session *session, int status)
{
	const char *hostnqn = session->proof.tls_hostnqn;
	char ip[IP_TEXT_SIZE];

	if (hostnqn)
		session_note(session, hostnqn, CAUSE_TLS_KEY, 0);
	ip_format(&session->viewer.ip, ip);
	if (hostnqn && status == GNUTLS_E_RECEIVED_ILLEGAL_PARAMETER)
		log_warn("no TLS with %s: it has another key than %s, or derives it in another way "
			 "(tls_compat must be true for libnvme up to 1.15, and otherwise false)",
			 ip, hostnqn);
	else
		log_warn("no TLS with %s, whose key or identity may be wrong: %s", ip,
			 gnutls_strerror(status));
}

static void decrypt_and_pump(struct connection *connection, struct reader ciphertext)
{
	struct secured *secured = connection->secured;
	struct session *session = &connection->session;
	struct buf plain = {0};
	int status = tls_receive(&secured->tls, ciphertext, &plain);

	if (secured->tls.out.len)
		stream_write((uv_stream_t *)&connection->tcp, &secured->tls.out, NULL);
	if (secured->tls.established) {
		session->controller->buffered -= secured->reserved;
		secured->reserved = 0;
		pump(connection, reader_of_buf(&plain));
	} else if (status) {
		log_failed_handshake(session, status);
	}
	buf_free(&plain);
	if (status)
		session_end(session, secured->tls.established ? END_CLOSED : END_DENIED);
}

static void receive(struct connection *connection)
{
	struct reader bytes;

	if (!stream_try_receive((uv_stream_t *)&connection->tcp, &bytes))
		session_end(&connection->session, END_CLOSED);
	if (!bytes.left || connection->finishing)
		return;
	if (!connection->heard)
		hear_first(connection, bytes.at[0]);
	(connection->secured ? decrypt_and_pump : pump)(connection, bytes);
}

static void postpone(struct connection *connection, enum line line)
{
	session_postpone(&connection->session);
	turn_postpone(&connection->all->turn, line, &connection->in_line);
}

static bool has_left(const struct connection *connection)
{
	uint8_t byte;
	uv_os_fd_t fd;

	if (uv_fileno((const uv_handle_t *)&connection->tcp, &fd) != 0)
		return false;

	ssize_t count = recv(fd, &byte, 1, MSG_PEEK | MSG_DONTWAIT);
	return count == 0 || (count < 0 && errno != EAGAIN);
}

static void readable(uv_stream_t *stream, ssize_t status, const uv_buf_t *unused)
{
	struct connection *connection = stream->data;
	enum line line = connection->session.settled ? LINE_SETTLED
			 : connection->heard	     ? LINE_ARRIVING
						     : LINE_NEW;
	struct turn *turn = &connection->all->turn;

	if (connection->session.unread) {
		/* Only now: most are served before the next poll, and this costs system calls. */
		set_reading(connection, false);
	} else if (turn_has_time(turn, line)) {
		uint64_t started = uv_hrtime();

		receive(connection);
		turn_spend(turn, line, uv_hrtime() - started);
	} else {
		postpone(connection,
			 line == LINE_SETTLED && has_left(connection) ? LINE_LEAVING : line);
	}
}

/* Reads at once: left to the next poll, it would compete with newcomers again. */
static void resume(struct list *in_line)
{
	struct connection *connection = CONTAINER_OF(in_line, struct connection, in_line);

	session_resume(&connection->session);
	wake(&connection->session);
	if (connection->reading && !connection->session.ended)
		receive(connection);
}

void connections_init(struct connections *all, uv_loop_t *loop)
{
	turn_init(&all->turn, loop, resume);
}

void connection_start(struct connection *connection, struct controller *controller,
		      struct connections *all, const struct ip *remote,
		      const struct endpoint *local)
{
	static const struct carrier carrier = {wake, hang_up};

	connection->all = all;
	index_add(&all->by_address, &connection->link, connection, KEY_OF(*remote));
	session_init(&connection->session, controller, &carrier, remote, local);
	if (turn_is_crowded(&all->turn))
		postpone(connection, LINE_NEW);
	set_reading(connection, true);
}
