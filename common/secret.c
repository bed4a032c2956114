#include "common/secret.h"

#include <gnutls/crypto.h>
#include <stdio.h>
#include <unistd.h>

#include "common/hex.h"
#include "common/text.h"

void secret_random(void *out, size_t len)
{
	if (getentropy(out, len) != 0) {
		perror("getentropy");
		abort();
	}
}

uint64_t secret_random_id(void)
{
	uint64_t id = 0;

	while (id == 0) {
		secret_random(&id, sizeof(id));
		id >>= 1;
	}
	return id;
}

void secret_generate(char out[SECRET_TEXT_SIZE])
{
	uint8_t bytes[SECRET_TEXT_SIZE / 2];
	struct buf hex = {0};

	secret_random(bytes, sizeof(bytes));
	hex_append(&hex, bytes, sizeof(bytes));
	text_copy(out, SECRET_TEXT_SIZE, buf_text(&hex));
	buf_free(&hex);
}

void secret_hash(uint8_t out[SECRET_HASH_SIZE], const char *text)
{
	if (gnutls_hash_fast(GNUTLS_DIG_SHA256, text, strlen(text), out) != 0)
		abort();
}
