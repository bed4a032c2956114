/* Parsing JSON that comes from outside. */
#pragma once

#include "common/json.h"

#define JSON_TEXT_FLAGS (JSON_REJECT_DUPLICATES | JSON_DECODE_ANY)

/*
 * A new reference, or NULL. text must be UTF-8 without a byte order mark. pause, unless NULL, is
 * called every few lines.
 */
json_t *json_text_parse(struct buf *text, bool (*pause)(void), struct error *error);
/* Words jansson's problem with its line and column, and without quoting the text. */
void json_text_explain(const json_error_t *problem, struct error *error);
/*
 * An upper bound on the memory that parsing these bytes takes. The bounds of a text's pieces add up
 * to that of the whole.
 */
size_t json_text_cost(const char *bytes, size_t len);
