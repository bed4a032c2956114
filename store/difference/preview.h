/* What a staged change would do to hosts, for a person to review. Both functions may yield. */
#pragma once

#include "store/difference/difference.h"

#define PREVIEW_ID_SIZE 17

/* A new object: the preview's id, the edits, the paths that each host gains and loses, and
 * warnings. */
json_t *preview_report(struct views *views, const struct baseline *since);
/* The id alone. It names the edits and the paths, and is the same on every node. */
void preview_id(struct views *views, const struct baseline *since, char id[PREVIEW_ID_SIZE]);
