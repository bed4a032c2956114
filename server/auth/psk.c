#include "server/auth/psk.h"

#include <gnutls/crypto.h>
#include <nettle/base64.h>
#include <stdio.h>

#include "common/buf.h"
#include "common/log.h"

static gnutls_mac_algorithm_t mac_of(const struct nvme_key *key)
{
	return key->len == 32 ? GNUTLS_MAC_SHA256 : GNUTLS_MAC_SHA384;
}

/* HKDF-Expand-Label of RFC 8446. The old libnvme has the length little-endian, and no others. */
static void expand(uint8_t *out, const struct nvme_key *key, const char *label, const char *context,
		   bool compat)
{
	uint8_t zeros[NVME_KEY_MAX] = {0}, extracted[NVME_KEY_MAX];
	struct buf info = {0};

	buf_u16(&info, (uint16_t)(compat ? key->len : key->len << 8));
	for (size_t i = 0; i < 2; i++) {
		const char *part = i ? context : label;

		if (!compat)
			buf_u8(&info, (uint8_t)strlen(part));
		buf_append(&info, part, strlen(part));
	}
	if (gnutls_hkdf_extract(mac_of(key), &(gnutls_datum_t){(uint8_t *)key->bytes, key->len},
				&(gnutls_datum_t){zeros, key->len}, extracted) != 0 ||
	    gnutls_hkdf_expand(mac_of(key), &(gnutls_datum_t){extracted, key->len},
			       &(gnutls_datum_t){info.data, (unsigned)info.len}, out,
			       key->len) != 0)
		log_fatal("GnuTLS cannot provide HKDF");
	buf_free(&info);
}

void psk_derive(struct psk *psk, const struct nvme_key *configured, const char *hostnqn,
		const char *subnqn, struct psk_form form)
{
	char digest[BASE64_ENCODE_RAW_LENGTH(NVME_KEY_MAX) + 1] = "";
	unsigned suite = configured->len == 32 ? 1 : 2;
	struct nvme_key retained = *configured;
	uint8_t mac[NVME_KEY_MAX];
	struct buf text = {0};

	if (configured->hash)
		expand(retained.bytes, configured, "tls13 HostNQN", hostnqn, form.compat);
	if (form.version) {
		buf_printf(&text, "%s %s NVMe-over-Fabrics", hostnqn, subnqn);
		gnutls_hmac_fast(mac_of(&retained), retained.bytes, retained.len, text.data,
				 text.len, mac);
		base64_encode_raw(digest, retained.len, mac);
		text.len = 0;
		buf_printf(&text, "%02u %s", suite, digest);
	}
	snprintf(psk->identity, sizeof(psk->identity), "NVMe%uR%02u %s %s%s%s", form.version, suite,
		 hostnqn, subnqn, form.version ? " " : "", digest);
	expand(psk->key, &retained, "tls13 nvme-tls-psk",
	       form.version ? buf_text(&text) : psk->identity, form.compat);
	buf_free(&text);
}
