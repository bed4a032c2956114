/* DH-HMAC-CHAP messages, with their lengths before them, for both ends; and the text of a key. */
#include "server/auth/chap.h"
#include "server/auth/psk.h"
#include "tests/fuzz/fuzz.h"

static void parse_keys(struct reader text)
{
	struct buf copy = {0};
	struct nvme_key key;
	struct error error;
	struct psk psk;

	buf_append(&copy, text.at, text.left);
	nvme_key_parse(&key, KEY_HOST, buf_text(&copy), &error);
	if (nvme_key_parse(&key, KEY_TLS, buf_text(&copy), &error))
		psk_derive(&psk, &key, FUZZ_KEYED, FUZZ_CDC, (struct psk_form){1});
	buf_free(&copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct chap controller = {.ring.keys = {{1, 32}, {0, 64}}, FUZZ_KEYED, FUZZ_CDC},
		    host = controller;
	struct reader in = reader_of(data, size), value;
	struct reader first = reader_blob(&in), second = reader_blob(&in);
	struct buf out = {0};

	parse_keys(reader_of(data, size));
	/* The challenges are random, so no input can hold the right response. */
	if (chap_read_negotiate(&controller, first, 0) == CHAP_OK &&
	    chap_read_reply(&controller, second, &value) == CHAP_OK) {
		chap_share(&controller, value);
		REQUIRE(chap_write_success1(&out, &controller) == CHAP_FAILED);
	}
	chap_read_success2(&controller, second);
	chap_write_negotiate(&out, &host, 0);
	host.transaction = 77;
	if (chap_read_challenge(&host, first, 0, &value) == CHAP_OK) {
		chap_share(&host, value);
		chap_write_reply(&out, &host, value);
		REQUIRE(chap_read_success1(&host, second) != CHAP_OK);
	}
	buf_free(&out);
	return 0;
}
