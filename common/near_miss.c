#include "common/near_miss.h"

#include <strings.h>

#include "common/character.h"
#include "common/nqn.h"

bool near_miss_has_invisible(const char *text)
{
	for (; *text; text++)
		if (*text != ' ' && character_blank_len(text))
			return true;
	return false;
}

/* Also turns the dashes of word processors into plain ones. */
static void keep_visible(char out[NQN_SIZE], const char *text)
{
	size_t len = 0;

	while (*text && len < NQN_MAX) {
		size_t skip = *text == ' ' ? 1 : character_blank_len(text);
		bool dash = strncmp(text, "\xe2\x80", 2) == 0 && (uint8_t)text[2] >= 0x90 &&
			    (uint8_t)text[2] <= 0x95;

		if (!skip)
			out[len++] = (char)(dash ? '-' : *text);
		text += dash ? 3 : MAX_OF(skip, 1);
	}
	out[len] = 0;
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

enum near_miss near_miss(const char *a, const char *b)
{
	char left[NQN_SIZE], right[NQN_SIZE];

	if (strcmp(a, b) == 0)
		return MISS_NONE;
	keep_visible(left, a);
	keep_visible(right, b);
	if (strcmp(left, right) == 0)
		return MISS_INVISIBLE;
	if (strcasecmp(left, right) == 0)
		return MISS_CASE;
	return is_typo(left, right) ? MISS_TYPO : MISS_NONE;
}

const char *near_miss_how(enum near_miss miss)
{
	static const char *const words[] = {"", "in characters that are invisible or look alike",
					    "in letter case", "by a slip of one character"};

	return words[miss];
}
