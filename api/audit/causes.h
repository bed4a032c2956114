/* Turns audit records into the items of a timeline, each with its cause in plain words. */
#pragma once

#include "common/json.h"

/* record was found for_timeline. host is the one that was asked about, or NULL. Appends to items.
 */
void causes_add_items(json_t *items, const json_t *record, const char *host);
