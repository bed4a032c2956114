/* The last active generations of each ZoneGroup. They outlive a deactivation, so it can be undone.
 */
#pragma once

#include "store/model.h"

#define HISTORY_KEPT 20

/* Records the group's active copy as it now is. */
void history_add(struct model *model, const struct group *group, struct actor actor);
/* The newest generation on record, or 0. */
uint32_t history_latest(struct model *model, const char *originator, const char *name);
/* Appends that generation's packed form, if it is kept. */
bool history_read(struct model *model, const char *originator, const char *name,
		  uint32_t generation, struct buf *out);
/* A new array, newest first. */
json_t *history_list(struct model *model, const char *originator, const char *name);
void history_load(struct model *model);
