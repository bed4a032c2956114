/* Text as a person compares it: without regard to case, and to how a letter is composed. */
#pragma once

#include <stdbool.h>

/* A new string that is equal for two such texts (NFKC, with case folded). */
char *text_fold(const char *text);
/* Whether text has one that is folded already, anywhere in it; and whether it is just that. */
bool text_fold_has(const char *text, const char *folded);
bool text_fold_is(const char *text, const char *folded);
