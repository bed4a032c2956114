#include "common/hex.h"

#include <gnutls/gnutls.h>

void hex_append(struct buf *out, const uint8_t *bytes, size_t len)
{
	gnutls_datum_t raw = {(uint8_t *)bytes, (unsigned)len};
	size_t size = 2 * len + 1; /* GnuTLS adds a terminator. */

	if (len && gnutls_hex_encode(&raw, (char *)buf_reserve(out, size), &size) == 0)
		out->len += 2 * len;
}

bool hex_parse(struct buf *out, const char *text)
{
	gnutls_datum_t hex = {(uint8_t *)text, (unsigned)strlen(text)};
	size_t size = hex.size / 2;

	if (hex.size % 2 || (size && gnutls_hex_decode(&hex, buf_reserve(out, size), &size) != 0))
		return false;
	out->len += size;
	return true;
}
