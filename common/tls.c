#include "common/tls.h"

#include <errno.h>
#include <pthread.h>

#include "common/log.h"
#include "common/secret.h"

/* NVMe/TCP hosts and DDCs may offer only finite fields. Larger ones would stall the thread. */
#define PRIORITY                                                                                   \
	"NONE:+VERS-TLS1.3:+ECDHE-PSK:+DHE-PSK:+AES-128-GCM:+AEAD:+SIGN-ALL:+GROUP-X25519:"        \
	"+GROUP-SECP256R1:+GROUP-SECP384R1:+GROUP-FFDHE2048:+GROUP-FFDHE3072"
#define HANDSHAKE_MESSAGE_MAX (16 * KIB)

static gnutls_priority_t priority;
static gnutls_psk_server_credentials_t server;

static int server_key(gnutls_session_t session, const char *identity, gnutls_datum_t *key)
{
	struct tls *tls = gnutls_transport_get_ptr(session);

	key->size = TLS_KEY_SIZE;
	key->data = mem_check(gnutls_malloc(key->size));
	/* An unknown identity fails just as a wrong key does. */
	if (!tls->find_key(tls, identity, key->data))
		secret_random(key->data, key->size);
	return 0;
}

static void set_up(void)
{
	if (gnutls_priority_init(&priority, PRIORITY, NULL) != 0 ||
	    gnutls_psk_allocate_server_credentials(&server) != 0)
		log_fatal("GnuTLS cannot provide TLS 1.3 with a pre-shared key");
	gnutls_psk_set_server_credentials_function(server, server_key);
}

static ssize_t push(gnutls_transport_ptr_t pointer, const void *bytes, size_t len)
{
	buf_append(&((struct tls *)pointer)->out, bytes, len);
	return (ssize_t)len;
}

static ssize_t pull(gnutls_transport_ptr_t pointer, void *out, size_t len)
{
	struct tls *tls = pointer;

	len = MIN_OF(len, tls->ciphertext.left);
	if (len == 0) {
		gnutls_transport_set_errno(tls->session, EAGAIN);
		return -1;
	}
	reader_copy(&tls->ciphertext, out, len);
	return (ssize_t)len;
}

static void start(struct tls *tls, unsigned side)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, set_up);
	/* Linux gives a connection up if a ticket comes before the first data. */
	if (gnutls_init(&tls->session, side | GNUTLS_NONBLOCK | GNUTLS_NO_TICKETS) != 0)
		mem_check(NULL);
	gnutls_priority_set(tls->session, priority);
	gnutls_credentials_set(tls->session, GNUTLS_CRD_PSK,
			       side == GNUTLS_SERVER ? (void *)server : tls->client);
	gnutls_handshake_set_timeout(tls->session, 0);
	gnutls_handshake_set_max_packet_length(tls->session, HANDSHAKE_MESSAGE_MAX);
	gnutls_transport_set_ptr(tls->session, tls);
	gnutls_transport_set_push_function(tls->session, push);
	gnutls_transport_set_pull_function(tls->session, pull);
}

void tls_connect(struct tls *tls, const char *identity, const uint8_t key[TLS_KEY_SIZE])
{
	if (gnutls_psk_allocate_client_credentials(&tls->client) != 0 ||
	    gnutls_psk_set_client_credentials(tls->client, identity,
					      &(gnutls_datum_t){(uint8_t *)key, TLS_KEY_SIZE},
					      GNUTLS_PSK_KEY_RAW) != 0)
		mem_check(NULL);
	start(tls, GNUTLS_CLIENT);
	gnutls_handshake(tls->session);
}

void tls_accept(struct tls *tls, bool (*find_key)(struct tls *, const char *, uint8_t *))
{
	tls->find_key = find_key;
	start(tls, GNUTLS_SERVER);
}

void tls_free(struct tls *tls)
{
	if (tls->session)
		gnutls_deinit(tls->session);
	if (tls->client)
		gnutls_psk_free_client_credentials(tls->client);
	buf_free(&tls->out);
}

int tls_receive(struct tls *tls, struct reader ciphertext, struct buf *plain)
{
	uint8_t record[16 * KIB];
	ssize_t len;

	tls->ciphertext = ciphertext;
	while (!tls->established && tls->ciphertext.left) {
		int status = gnutls_handshake(tls->session);

		if (status != 0 && status != GNUTLS_E_AGAIN) {
			gnutls_alert_send_appropriate(tls->session, status);
			return status;
		}
		tls->established = status == 0;
	}
	if (!tls->established)
		return 0;
	do {
		len = gnutls_record_recv(tls->session, record, sizeof(record));
		buf_append(plain, record, (size_t)MAX_OF(len, 0));
	} while (len > 0 || (len == GNUTLS_E_AGAIN && tls->ciphertext.left));
	return len == GNUTLS_E_AGAIN ? 0 : len == 0 ? GNUTLS_E_SESSION_EOF : (int)len;
}

void tls_send(struct tls *tls, struct reader plain)
{
	while (reader_more(&plain)) {
		ssize_t sent = gnutls_record_send(tls->session, plain.at, plain.left);

		if (sent < 0 && gnutls_error_is_fatal((int)sent))
			return;
		reader_take(&plain, (size_t)MAX_OF(sent, 0));
	}
}
