#include "common/keyring.h"

#include <isa-l/crc.h>
#include <nettle/base64.h>

#include "common/bytes.h"

#define KEY_TEXT_MAX BASE64_ENCODE_RAW_LENGTH(NVME_KEY_MAX + 4)

const char *const key_names[KEY_USES] = {"dhchap_key", "dhchap_ctrl_key", "tls_psk"};

static bool decode_secret(struct nvme_key *key, const char *text, size_t text_len,
			  struct error *error)
{
	uint8_t bytes[BASE64_DECODE_LENGTH(KEY_TEXT_MAX)];
	struct base64_decode_ctx decoder;
	size_t len = sizeof(bytes);

	base64_decode_init(&decoder);
	if (text_len > KEY_TEXT_MAX ||
	    !base64_decode_update(&decoder, &len, bytes, text_len, text) ||
	    !base64_decode_final(&decoder) || (len != 36 && len != 52 && len != 68))
		return FAIL(error,
			    "must hold a secret of 32, 48 or 64 bytes and its checksum in base64");
	key->len = (uint8_t)(len - 4);
	memcpy(key->bytes, bytes, key->len);
	return crc32_gzip_refl(0, bytes, key->len) == get32(bytes + key->len) ||
	       FAIL(error, "its checksum is wrong; it was not copied whole");
}

bool nvme_key_parse(struct nvme_key *key, enum key_use use, const char *text, struct error *error)
{
	const char *prefix = use == KEY_TLS ? "NVMeTLSkey-1:0" : "DHHC-1:0";
	size_t at = strlen(prefix), len = strlen(text);

	*key = (struct nvme_key){0};
	if (len < at + 3 || strncmp(text, prefix, at) != 0 || text[at] < '0' || text[at] > '3' ||
	    text[at + 1] != ':' || text[len - 1] != ':')
		return FAIL(error, "must look like %s1:...: as from nvme gen-%s-key", prefix,
			    use == KEY_TLS ? "tls" : "dhchap");
	key->hash = (uint8_t)(text[at] - '0');
	if (!decode_secret(key, text + at + 2, len - at - 3, error))
		return false;
	/* Before 3.8.10, GnuTLS binds every pre-shared key to SHA-256. */
	return use != KEY_TLS || (key->len == 32 && key->hash <= 1) ||
	       FAIL(error,
		    "only SHA-256 keys of 32 bytes are supported; use nvme gen-tls-key --hmac 1");
}
