/* Registry entries as JSON. */
#pragma once

#include "store/views/view.h"

/* A new object. */
json_t *entry_json_write(const struct entry *entry);
/* The same, with what an administrator should know about it. */
json_t *entry_json_write_judged(const struct views *views, const struct entry *entry);
/* Reads a subsystem port. lax takes names that are not in the form of an NQN. */
bool entry_json_read(struct record_draft *draft, const json_t *object, bool lax,
		     struct error *error);
