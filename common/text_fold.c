#include "common/text_fold.h"

#include <strings.h>
#include <unicase.h>

#include "common/mem.h"
#include "common/text_check.h"

char *text_fold(const char *text)
{
	size_t len = 0;

	return mem_check(u8_casefold((const uint8_t *)text, strlen(text) + 1, NULL, UNINORM_NFKC,
				     NULL, &len));
}

bool text_fold_has(const char *text, const char *folded)
{
	/* A search goes through every NQN, and nearly all are ASCII. */
	if (text_is_ascii(text))
		return strcasestr(text, folded);

	char *own = text_fold(text);
	bool has = strstr(own, folded);
	free(own);
	return has;
}

bool text_fold_is(const char *text, const char *folded)
{
	if (text_is_ascii(text))
		return strcasecmp(text, folded) == 0;

	char *own = text_fold(text);
	bool is = strcmp(own, folded) == 0;
	free(own);
	return is;
}
