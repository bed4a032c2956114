/* Single characters of UTF-8, on libunistring, and names for those that are hard to tell apart. */
#pragma once

#include "common/mem.h"

#define NO_BREAK_SPACE "\xc2\xa0"
#define UTF8_MARK "\xef\xbb\xbf"
#define CHARACTER_NAME_SIZE 48

/* The length of the character at text; 0 for a control character, the end, or invalid UTF-8. */
size_t character_printable_len(const char *text);
/* The length of the space, line break or invisible character at text, or 0. */
size_t character_blank_len(const char *text);
/* Leaves the text as a reader sees it: every space becomes U+0020, and what has no width goes. */
void character_make_spaces_plain(char *text);
/* Such as "a tab (U+0009)", for the character at text. Returns out. */
const char *character_name(char out[CHARACTER_NAME_SIZE], const char *text);
