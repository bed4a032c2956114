/* Key derivation against the test vectors of libnvme and Linux. */
#include <stdio.h>

#include "common/hex.h"
#include "server/auth/psk.h"
#include "tests/unit/suites.h"

#define KEY_A "5512DBB6737D0106F65975B773DFB011FFC344BCF442E2DD6D8BC4870B5D5B03"
#define KEY_B KEY_A "FFC344BCF442E2DD6D8BC4870B5D5B03"
#define TEST_NAMES "nqn.psk-test-host", "nqn.psk-test-subsys"

static const struct {
	const char *key, *hostnqn, *subnqn;
	uint8_t hash;
	bool compat;
	const char *digest, *derived;
} vectors[] = {
	{KEY_A, TEST_NAMES, 1, false, "iSbjiStwJ/1TrTvDlt2fjFmzvsytOJelidNnA+X5lEU="},
	{KEY_B, TEST_NAMES, 2, false,
	 "QhW2+Rp6RzHlNtCslyRxMnwJ11tKKhz8JCAQpQ+XUD8f9td1VeH5h53yz2wKJG1a"},
	{KEY_A, TEST_NAMES, 1, true, "66GuqV08TsAGII39teWUfwQwizjv06Jy8jOcX3NAAzM="},
	{KEY_B, TEST_NAMES, 2, true,
	 "RsKmYJ3nAn1ApjjMloJFbAkLPivONDAX/xW327YBUsn2eGShXSjCZvBaOxscLqmz"},
	{"1733c59fa7f48fcf37f5f26fc4ff0268ad4f78e030f4f3b0bfd1d47e7bb1447a", "hostnqn", "subsysnqn",
	 0, false, "OldoKuTfKddMuyCznAZojkWD7P4D9/AtzDzLimtOxqI=",
	 "3c17da628474a04d2247c4cab47968c915388193f7c071bd9489cc3666cd7cc8"},
	{"f14b2dd3234c459694d3bc63f8968bd6b37c2c6de849e22e"
	 "118749001ce4bbe8640b9e3a748cb11ce4b1d71d359cce39",
	 "hostnqn", "subsysnqn", 0, false,
	 "cffMWk8TSS7HOQebjgYEIkrPrjWPV4JE5cdPB8WhEvY4JBW5YynKyv66XscN4A9n",
	 "2774753233537b3fa50eb7d16a8e43457d85f4906c005b22"
	 "36616c5d80939d0898fff15bb8b77119d2be0aac423e7590"},
};

static struct nvme_key key_of(const char *hex, uint8_t hash)
{
	struct nvme_key key = {hash};
	struct buf bytes = {0};

	ck_assert(hex_parse(&bytes, hex));
	key.len = (uint8_t)bytes.len;
	memcpy(key.bytes, bytes.data, bytes.len);
	buf_free(&bytes);
	return key;
}

START_TEST(tls_keys_are_derived_as_others_derive_them)
{
	struct nvme_key key = key_of(vectors[_i].key, vectors[_i].hash);
	char identity[PSK_IDENTITY_SIZE];
	struct psk psk;

	psk_derive(&psk, &key, vectors[_i].hostnqn, vectors[_i].subnqn,
		   (struct psk_form){1, vectors[_i].compat});
	snprintf(identity, sizeof(identity), "NVMe1R0%d %s %s %s", key.len == 32 ? 1 : 2,
		 vectors[_i].hostnqn, vectors[_i].subnqn, vectors[_i].digest);
	ck_assert_str_eq(psk.identity, identity);
	if (vectors[_i].derived) {
		key = key_of(vectors[_i].derived, 0);
		ck_assert_mem_eq(psk.key, key.bytes, key.len);
	}
}
END_TEST

START_TEST(the_text_of_a_key_gives_its_secret)
{
	struct nvme_key parsed, expected = key_of(KEY_A, 1);
	struct error error;

	ck_assert(nvme_key_parse(
		&parsed, KEY_TLS,
		"NVMeTLSkey-1:01:VRLbtnN9AQb2WXW3c9+wEf/DRLz0QuLdbYvEhwtdWwNf9LrZ:", &error));
	ck_assert_mem_eq(&parsed, &expected, sizeof(parsed));
	expected = key_of("89AEB31A874EAF84841B46736B0DFDF2BA58D30AA2A545A3E235A3521E07594C", 0);
	ck_assert(nvme_key_parse(
		&parsed, KEY_HOST,
		"DHHC-1:00:ia6zGodOr4SEG0Zzaw398rpY0wqipUWj4jWjUh4HWUz6aQ2n:", &error));
	ck_assert_mem_eq(&parsed, &expected, sizeof(parsed));
}
END_TEST

void auth_tests(TCase *tests)
{
	tcase_add_loop_test(tests, tls_keys_are_derived_as_others_derive_them, 0,
			    ARRAY_LEN(vectors));
	tcase_add_test(tests, the_text_of_a_key_gives_its_secret);
}
