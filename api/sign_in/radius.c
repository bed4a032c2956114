/*
 * RADIUS with PAP; libkrad makes the request. Both it and the answer must have a
 * Message-Authenticator (RFC 3579, 3.2), since without one an answer can be forged. radcli 1.2
 * neither checks that attribute nor shows the packet, and libkrad before 1.22 cannot decode a
 * packet that has it, so the answer is read here.
 */
#include <errno.h>
#include <gnutls/crypto.h>
#include <krad.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "api/sign_in/attempt.h"
#include "common/clock.h"
#include "common/text.h"

#define HEADER_SIZE 20
#define AT_AUTHENTICATOR 4
#define MD5_SIZE 16
#define ACCESS_ACCEPT 2
#define ACCESS_CHALLENGE 11
#define FILTER_ID 11
#define REPLY_MESSAGE 18
#define STATE 24
#define CLASS 25
#define MESSAGE_AUTHENTICATOR 80
#define PAP_PASSWORD_MAX 128
/* It doubles, since a server that waits for a phone has the request already. */
#define RESEND_MS 1000

struct exchange {
	struct attempt *attempt;
	const char *secret;
	krb5_context context;
	krad_packet *request;
	struct buf sent;
};

/* An attribute is its type, its whole length and its value. */
static bool has_attribute(const uint8_t *packet, size_t len, size_t at)
{
	return at + 2 <= len && packet[at + 1] >= 2 && at + packet[at + 1] <= len;
}

/* Where the attribute's value is, or 0. */
static size_t find_message_authenticator(const uint8_t *packet, size_t len)
{
	for (size_t at = HEADER_SIZE; has_attribute(packet, len, at); at += packet[at + 1])
		if (packet[at] == MESSAGE_AUTHENTICATOR && packet[at + 1] == 2 + MD5_SIZE)
			return at + 2;
	return 0;
}

static bool sign(const char *secret, uint8_t *packet, size_t len, size_t at)
{
	uint8_t mac[MD5_SIZE];

	memset(packet + at, 0, MD5_SIZE);
	if (gnutls_hmac_fast(GNUTLS_MAC_MD5, secret, strlen(secret), packet, len, mac) != 0)
		return false;
	memcpy(packet + at, mac, MD5_SIZE);
	return true;
}

static bool add_bytes(krad_attrset *attributes, const char *name, const void *value, size_t len)
{
	krb5_data data = {.length = (unsigned)len, .data = (char *)value};

	return !len || krad_attrset_add(attributes, krad_attr_name2num(name), &data) == 0;
}

static bool add(krad_attrset *attributes, const char *name, const char *value)
{
	return add_bytes(attributes, name, value, strlen(value));
}

static bool add_message_authenticator(struct exchange *exchange)
{
	const krb5_data *encoded = krad_packet_encode(exchange->request);
	struct buf *out = &exchange->sent;

	buf_append(out, encoded->data, HEADER_SIZE);
	if (!find_message_authenticator((const uint8_t *)encoded->data, encoded->length)) {
		buf_append(out, (uint8_t[]){MESSAGE_AUTHENTICATOR, 2 + MD5_SIZE}, 2);
		buf_extend(out, MD5_SIZE);
	}
	buf_append(out, encoded->data + HEADER_SIZE, encoded->length - HEADER_SIZE);
	out->data[2] = (uint8_t)(out->len >> 8);
	out->data[3] = (uint8_t)out->len;
	return sign(exchange->secret, out->data, out->len,
		    find_message_authenticator(out->data, out->len));
}

static bool make_request(struct exchange *exchange)
{
	krad_attrset *attributes = NULL;
	bool ok = krb5_init_secure_context(&exchange->context) == 0 &&
		  krad_attrset_new(exchange->context, &attributes) == 0 &&
		  add(attributes, "User-Name", exchange->attempt->name) &&
		  add(attributes, "User-Password", exchange->attempt->password) &&
		  add(attributes, "NAS-Identifier", "cdcd") &&
		  add_bytes(attributes, "State", exchange->attempt->state.data,
			    exchange->attempt->state.len) &&
		  krad_packet_new_request(exchange->context, exchange->secret,
					  krad_code_name2num("Access-Request"), attributes, NULL,
					  NULL, &exchange->request) == 0 &&
		  add_message_authenticator(exchange);

	krad_attrset_free(attributes);
	return ok || FAIL(&exchange->attempt->error, "cannot make a request");
}

/* This covers the whole answer and our request's authenticator, so it also pairs the two. */
static bool is_signed(const struct exchange *exchange, const uint8_t *answer, size_t len)
{
	size_t at = find_message_authenticator(answer, len);
	uint8_t copy[KRAD_PACKET_SIZE_MAX];

	memcpy(copy, answer, len);
	memcpy(copy + AT_AUTHENTICATOR, exchange->sent.data + AT_AUTHENTICATOR, MD5_SIZE);
	return at && sign(exchange->secret, copy, len, at) &&
	       gnutls_memcmp(copy + at, answer + at, MD5_SIZE) == 0;
}

static void take_challenge(struct attempt *attempt, const uint8_t *answer, size_t len)
{
	attempt->state.len = 0;
	for (size_t at = HEADER_SIZE; has_attribute(answer, len, at); at += answer[at + 1])
		if (answer[at] == REPLY_MESSAGE || (answer[at] == STATE && !attempt->state.len))
			buf_append(answer[at] == STATE ? &attempt->state : &attempt->prompt,
				   answer + at + 2, answer[at + 1] - 2U);
}

static enum password_verdict judge(struct exchange *exchange, const uint8_t *answer,
				   size_t received)
{
	size_t len = received >= HEADER_SIZE ? (size_t)(answer[2] << 8 | answer[3]) : 0;

	if (len < HEADER_SIZE || len > received || !is_signed(exchange, answer, len)) {
		error_format(&exchange->attempt->error,
			     "its answer has no valid Message-Authenticator; check the secret, and "
			     "have it send one");
		return PASSWORD_UNCHECKED;
	}
	if (answer[0] == ACCESS_CHALLENGE) {
		take_challenge(exchange->attempt, answer, len);
		return PASSWORD_CHALLENGED;
	}
	if (answer[0] != ACCESS_ACCEPT)
		return PASSWORD_REFUSED;
	for (size_t at = HEADER_SIZE; has_attribute(answer, len, at); at += answer[at + 1])
		if (answer[at] == FILTER_ID || answer[at] == CLASS)
			json_array_append_new(
				exchange->attempt->groups,
				json_stringn((const char *)answer + at + 2, answer[at + 1] - 2U));
	return PASSWORD_ACCEPTED;
}

static enum password_verdict converse(struct exchange *exchange, int fd)
{
	uint64_t end = clock_steady_ms() +
		       exchange->attempt->directories->radius_timeout_seconds * 1000,
		 resend = 0, pause = RESEND_MS;
	enum password_verdict verdict = PASSWORD_UNCHECKED;
	uint8_t answer[KRAD_PACKET_SIZE_MAX];

	error_format(&exchange->attempt->error,
		     "no answer; it may not know this node or its secret");
	for (uint64_t now; !verdict && (now = clock_steady_ms()) < end;) {
		if (now >= resend) {
			resend = MIN_OF(now + pause, end);
			pause *= 2;
			send(fd, exchange->sent.data, exchange->sent.len, 0);
		}
		poll(&(struct pollfd){fd, POLLIN}, 1, (int)(resend - now));

		ssize_t got = recv(fd, answer, sizeof(answer), MSG_DONTWAIT);
		if (got < 0 &&
		    (errno == ECONNREFUSED || errno == EHOSTUNREACH || errno == ENETUNREACH))
			break;
		if (got < 0)
			continue;
		verdict = judge(exchange, answer, (size_t)got);
		/* A forgery does not end the wait, but a server without the attribute is not waited
		 * out. */
		end = MIN_OF(end, clock_steady_ms() + SERVER_TIMEOUT_SECONDS * 1000ULL);
		resend = MIN_OF(resend, end);
	}
	return verdict;
}

static int dial(const struct endpoint *at, struct error *error)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_socket(at, &address);
	int fd = socket(address.ss_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd >= 0 && connect(fd, (struct sockaddr *)&address, len) == 0)
		return fd;
	error_format(error, "%s", strerror(errno));
	if (fd >= 0)
		close(fd);
	return -1;
}

enum password_verdict attempt_radius(struct attempt *attempt, const char *server,
				     const struct endpoint *at)
{
	struct exchange exchange = {attempt};
	enum password_verdict verdict = PASSWORD_UNCHECKED;
	struct buf secret = {0};
	int fd = -1;

	if (strlen(attempt->password) > PAP_PASSWORD_MAX)
		return PASSWORD_REFUSED;
	if (attempt_read_secret(attempt->directories->radius_secret_file, &secret,
				&attempt->error)) {
		exchange.secret = buf_text(&secret);
		fd = make_request(&exchange) ? dial(at, &attempt->error) : -1;
	}
	if (fd >= 0) {
		verdict = converse(&exchange, fd);
		close(fd);
	}
	if (verdict == PASSWORD_CHALLENGED)
		attempt->challenger = *at;
	text_copy(attempt->person, sizeof(attempt->person), attempt->name);
	krad_packet_free(exchange.request);
	krb5_free_context(exchange.context);
	buf_free(&exchange.sent);
	buf_free(&secret);
	return verdict;
}
