/* JSON as a person or a script wrote it: parsing with messages for people, and finding lines. */
#pragma once

#include "common/json.h"

/*
 * A new reference, or NULL. Leaves text as text_decode does. pause, unless NULL, is called every
 * few lines.
 */
json_t *json_text_parse(struct buf *text, bool (*pause)(void), struct error *error);
/* No less than the memory that parsing these bytes takes. That of a text is the sum of its parts'.
 */
size_t json_text_cost(const char *bytes, size_t len);
/*
 * The line of the value at a path such as zones[2].name in text that has been parsed, or else of
 * the nearest value around it. 0 if not even the path's first step is there.
 */
size_t json_text_line(struct buf *text, const char *path);
