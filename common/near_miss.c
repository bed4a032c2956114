#include "common/near_miss.h"

#include <ctype.h>
#include <string.h>

#include "common/character.h"
#include "common/mem.h"

/* A slip is in the last characters, or leaves this many of them as they are. */
#define TAIL 3

bool near_miss_has_invisible(const char *text)
{
	for (; *text; text++)
		if (*text != ' ' && character_blank_len(text))
			return true;
	return false;
}

/* Also turns the dashes of word processors into plain ones. */
void near_miss_prepare(struct visible_name *out, const char *text)
{
	size_t len = 0;

	while (*text && len < NQN_MAX) {
		size_t skip = *text == ' ' ? 1 : character_blank_len(text);
		bool dash = strncmp(text, "\xe2\x80", 2) == 0 && (uint8_t)text[2] >= 0x90 &&
			    (uint8_t)text[2] <= 0x95;

		if (!skip)
			out->text[len++] = (char)(dash ? '-' : *text);
		text += dash ? 3 : MAX_OF(skip, 1);
	}
	out->text[len] = 0;
	out->len = len;
	for (size_t i = 0; i <= len; i++)
		out->lower[i] = (char)tolower((uint8_t)out->text[i]);
}

static bool is_typo(const char *a, const char *b)
{
	while (*a && *a == *b) {
		a++;
		b++;
	}
	return (*a && strcmp(a + 1, b) == 0) || (*b && strcmp(a, b + 1) == 0) ||
	       (*a && *b &&
		(strcmp(a + 1, b + 1) == 0 ||
		 (a[0] == b[1] && a[1] == b[0] && strcmp(a + 2, b + 2) == 0)));
}

static bool are_far_apart(const struct visible_name *a, const struct visible_name *b)
{
	size_t shorter = MIN_OF(a->len, b->len);

	return MAX_OF(a->len, b->len) > shorter + 1 ||
	       (shorter > TAIL + 1 &&
		memcmp(a->lower + a->len - TAIL, b->lower + b->len - TAIL, TAIL) != 0 &&
		memcmp(a->lower, b->lower, shorter - TAIL - 1) != 0);
}

enum near_miss near_miss_of(const struct visible_name *a, const struct visible_name *b)
{
	if (are_far_apart(a, b))
		return MISS_NONE;
	if (strcmp(a->lower, b->lower) == 0)
		return strcmp(a->text, b->text) == 0 ? MISS_INVISIBLE : MISS_CASE;
	return is_typo(a->text, b->text) ? MISS_TYPO : MISS_NONE;
}

enum near_miss near_miss(const char *a, const char *b)
{
	struct visible_name left, right;

	if (strcmp(a, b) == 0)
		return MISS_NONE;
	near_miss_prepare(&left, a);
	near_miss_prepare(&right, b);
	return near_miss_of(&left, &right);
}

const char *near_miss_how(enum near_miss miss)
{
	static const char *const words[] = {"", "in characters that are invisible or look alike",
					    "in letter case", "by a slip of one character"};

	return words[miss];
}
