#include <unistr.h>

#include "common/addr.h"
#include "common/character.h"
#include "common/hex.h"
#include "common/index.h"
#include "common/text.h"
#include "common/text_check.h"
#include "tests/unit/suites.h"

static struct ip ip_of(const char *text)
{
	struct ip ip;

	ck_assert(ip_parse(&ip, text));
	return ip;
}

START_TEST(every_spelling_of_an_address_is_one_value)
{
	static const char *const pairs[][2] = {
		{"2001:DB8:0:0:0:0:0:01", "2001:db8::1"}, {"[2001:db8::1]", "2001:db8::1"},
		{"2001:db8::1%eth0", "2001:db8::1"},	  {"::ffff:192.0.2.1", "192.0.2.1"},
		{"::ffff:c000:201", "192.0.2.1"},
	};
	static const char *const bad[] = {"",	 "[]", "192.0.2", "192.0.2.256", "192.0.2.1%0",
					  "host"};
	char text[IP_TEXT_SIZE];
	struct ip ip;

	for (size_t i = 0; i < ARRAY_LEN(pairs); i++) {
		ip = ip_of(pairs[i][0]);
		ck_assert_str_eq(ip_format(&ip, text), pairs[i][1]);
	}
	for (size_t i = 0; i < ARRAY_LEN(bad); i++)
		ck_assert(!ip_parse(&ip, bad[i]));
}
END_TEST

START_TEST(subnets_end_on_any_bit)
{
	struct ip inside = ip_of("192.0.2.127"), outside = ip_of("192.0.2.128"),
		  other = ip_of("::1");
	struct subnet subnet;

	ck_assert(subnet_parse(&subnet, "192.0.2.0/25"));
	ck_assert(subnet_contains(&subnet, &inside) && !subnet_contains(&subnet, &outside));
	ck_assert(subnet_parse(&subnet, "0.0.0.0/0"));
	ck_assert(subnet_contains(&subnet, &outside) && !subnet_contains(&subnet, &other));
	ck_assert(!subnet_parse(&subnet, "192.0.2.0/33") && !subnet_parse(&subnet, "192.0.2.0/"));
}
END_TEST

START_TEST(escaping_keeps_text_and_nothing_else)
{
	struct buf out = {0};

	/* A letter, a line end, an overlong slash, a surrogate, a C1 control, half a character. */
	text_escape(&out, "\xc3\xa4\n\xc0\xaf\xed\xa0\x80\xc2\x9b\xe2\x82");
	ck_assert_str_eq(buf_text(&out),
			 "\xc3\xa4\\x0a\\xc0\\xaf\\xed\\xa0\\x80\\xc2\\x9b\\xe2\\x82");
	buf_free(&out);
}
END_TEST

/* Replicated commands depend on these answers, so no version of a library may change them. */
START_TEST(clean_and_blank_characters_are_fixed)
{
	static const char *const invalid[] = {"\x80",
					      "\xc1\xbf",
					      "\xe0\x9f\xbf",
					      "\xed\xa0\x80",
					      "\xed\xbf\xbf",
					      "\xe2\x82",
					      "\xf0\x9f\x98",
					      "\xf0\x8f\xbf\xbf",
					      "\xf4\x90\x80\x80",
					      "\xf8\x88\x80\x80\x80"};
	size_t wrong = 0, blanks = 0;

	for (ucs4_t code = 1; code <= 0x10ffff; code = code == 0xd7ff ? 0xe000 : code + 1) {
		char text[5] = "";

		u8_uctomb((uint8_t *)text, code, 4);
		wrong += text_is_clean(text) != (code >= 0x20 && (code < 0x7f || code >= 0xa0));
		blanks += character_blank_len(text) > 0;
	}
	ck_assert_uint_eq(wrong, 0);
	ck_assert_uint_eq(blanks, 44);
	for (size_t i = 0; i < ARRAY_LEN(invalid); i++)
		ck_assert(!text_is_clean(invalid[i]) && !character_blank_len(invalid[i]));
}
END_TEST

START_TEST(hex_is_whole_bytes_and_nothing_else)
{
	static const char *const invalid[] = {"a", "abc", "0g", "a ", " a", "ab:c", "0xab", "-1"};
	struct buf bytes = {0}, text = {0};

	ck_assert(hex_parse(&bytes, "") && hex_parse(&bytes, "00aB") && hex_parse(&bytes, "Ff"));
	for (size_t i = 0; i < ARRAY_LEN(invalid); i++)
		ck_assert(!hex_parse(&bytes, invalid[i]));
	hex_append(&text, NULL, 0);
	hex_append(&text, bytes.data, bytes.len);
	ck_assert_str_eq(buf_text(&text), "00abff");
	buf_free(&bytes);
	buf_free(&text);
}
END_TEST

START_TEST(numbers_do_not_overflow)
{
	uint64_t value;

	ck_assert(text_to_u64("18446744073709551615", UINT64_MAX, &value) && value == UINT64_MAX);
	ck_assert(!text_to_u64("18446744073709551616", UINT64_MAX, &value));
	ck_assert(!text_to_u64("7", 5, &value) && !text_to_u64("-1", 5, &value));
}
END_TEST

START_TEST(a_reader_fails_once_and_stays_failed)
{
	struct reader in = reader_of("ab\0cd", 5);

	ck_assert_str_eq(reader_str(&in), "ab");
	ck_assert_str_eq(reader_str(&in), "");
	ck_assert_uint_eq(reader_u8(&in), 0);
	ck_assert(in.failed && !reader_done(&in));
}
END_TEST

START_TEST(an_index_can_be_emptied_while_it_is_walked)
{
	struct index_link links[100];
	struct index index = {0};
	size_t walked = 0, key = 3;

	for (size_t i = 0; i < ARRAY_LEN(links); i++) {
		size_t residue = i % 7;

		index_add(&index, &links[i], &links[i], KEY_OF(residue));
	}
	ck_assert_uint_eq(index_count(&index, KEY_OF(key)), 14);
	ck_assert_ptr_eq(index_find(&index, KEY_OF(key)), &links[3]);
	INDEX_EACH (link, &index) {
		index_remove(&index, link);
		walked++;
	}
	ck_assert(walked == ARRAY_LEN(links) && index.len == 0 && !index.table);
}
END_TEST

START_TEST(an_index_finds_what_it_holds_while_it_grows_and_shrinks)
{
	static struct index_link links[5000];
	struct index index = {0};
	unsigned seed = 1;

	for (size_t step = 0; step < 100000; step++) {
		size_t key = (size_t)rand_r(&seed) % MIN_OF(step / 10 + 1, ARRAY_LEN(links));
		struct index_link *link = &links[key];

		ck_assert_ptr_eq(index_find(&index, KEY_OF(key)), link->bucket ? link : NULL);
		if (link->bucket)
			index_remove(&index, link);
		else
			index_add(&index, link, link, KEY_OF(key));
	}
	INDEX_EACH (link, &index)
		index_remove(&index, link);
	ck_assert(index.len == 0 && !index.table);
}
END_TEST

void common_tests(TCase *tests)
{
	tcase_add_test(tests, every_spelling_of_an_address_is_one_value);
	tcase_add_test(tests, subnets_end_on_any_bit);
	tcase_add_test(tests, escaping_keeps_text_and_nothing_else);
	tcase_add_test(tests, clean_and_blank_characters_are_fixed);
	tcase_add_test(tests, hex_is_whole_bytes_and_nothing_else);
	tcase_add_test(tests, numbers_do_not_overflow);
	tcase_add_test(tests, a_reader_fails_once_and_stays_failed);
	tcase_add_test(tests, an_index_can_be_emptied_while_it_is_walked);
	tcase_add_test(tests, an_index_finds_what_it_holds_while_it_grows_and_shrinks);
}
