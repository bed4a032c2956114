#include "common/text.h"

#include <ctype.h>
#include <stdio.h>
#include <time.h>

void text_from_field(char *out, const uint8_t *field, size_t width)
{
	size_t len = strnlen((const char *)field, width);

	while (len > 0 && field[len - 1] == ' ')
		len--;
	for (; len > 0 && *field == ' '; len--)
		field++;
	memcpy(out, field, len);
	out[len] = 0;
}

void text_to_field(uint8_t *field, size_t width, const char *text, char pad)
{
	size_t len = strnlen(text, width);

	memcpy(field, text, len);
	memset(field + len, pad, width - len);
}

void text_copy(char *out, size_t size, const char *text)
{
	size_t len = strnlen(text, size - 1);

	memmove(out, text, len);
	out[len] = 0;
}

void text_copy_lower(char *out, size_t size, const char *text)
{
	text_copy(out, size, text);
	for (; *out; out++)
		*out = (char)tolower((unsigned char)*out);
}

bool text_to_u64(const char *text, uint64_t max, uint64_t *value)
{
	uint64_t sum = 0;

	if (!*text)
		return false;
	for (; *text; text++) {
		unsigned digit = (unsigned)(*text - '0');

		if (digit > 9 || digit > max || sum > (max - digit) / 10)
			return false;
		sum = sum * 10 + digit;
	}
	*value = sum;
	return true;
}

void text_from_uuid(char out[UUID_TEXT_SIZE], const uint8_t uuid[16])
{
	for (size_t i = 0; i < 16; i++) {
		if (i == 4 || i == 6 || i == 8 || i == 10)
			*out++ = '-';
		out += snprintf(out, 3, "%02x", uuid[i]);
	}
}

void text_from_time(char out[TIME_TEXT_SIZE], uint64_t ms)
{
	time_t seconds = (time_t)(ms / 1000);
	struct tm parts;
	size_t len = strftime(out, TIME_TEXT_SIZE, "%FT%T", gmtime_r(&seconds, &parts));

	snprintf(out + len, TIME_TEXT_SIZE - len, ".%03uZ", (unsigned)(ms % 1000));
}
