/* TLS 1.3 with a pre-shared key, from buffers to buffers. Its owner does the I/O. */
#pragma once

#include <gnutls/gnutls.h>

#include "common/buf.h"

#define TLS_KEY_SIZE 32

struct tls {
	gnutls_session_t session; /* NULL until it is started */
	bool established;
	struct buf out; /* ciphertext, for the owner to take */

	/* For a server: false if there is no key for that identity. */
	bool (*find_key)(struct tls *tls, const char *identity, uint8_t key[TLS_KEY_SIZE]);
	gnutls_psk_client_credentials_t client;
	struct reader ciphertext;
};

/* tls must be zeroed, and stay where it is. A client's first message is then in out. */
void tls_connect(struct tls *tls, const char *identity, const uint8_t key[TLS_KEY_SIZE]);
void tls_accept(struct tls *tls, bool (*find_key)(struct tls *, const char *, uint8_t *));
void tls_free(struct tls *tls);
/* Appends what it can decrypt to plain. Returns 0, or a GnuTLS error after which all is over. */
int tls_receive(struct tls *tls, struct reader ciphertext, struct buf *plain);
/* Once it is established. A failure shows as the other side's silence. */
void tls_send(struct tls *tls, struct reader plain);
