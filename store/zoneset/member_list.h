/* Lists of packed member fields, compared as sets of their bytes. Results are appended to out. */
#pragma once

#include "store/state/command.h"
#include "store/zoneset/packed.h"

/* Those of from that other lacks, in their order. */
void member_list_subtract(struct reader from, struct reader other, struct buf *out);
/* Whether each of the wanted is among the members. */
bool member_list_has_all(struct reader members, struct reader wanted);
bool member_list_has_any(struct reader members, struct reader wanted);
/* Whether a member has that NQN. */
bool member_list_has_nqn(struct reader members, const char *nqn);
bool member_list_has_alias(struct reader members, const char *name);

/* Adding one that is there already changes nothing. owner is "zone" or "alias", for errors. */
bool member_list_add(struct reader present, struct reader added, const char *owner, struct buf *out,
		     struct outcome *outcome);
bool member_list_remove(struct reader present, struct reader removed, const char *owner,
			struct buf *out, struct outcome *outcome);
/* Appends to an audit record's note as many as fit a line. */
void member_list_note(struct reader members, struct buf *note);

/* The words that the API has for a member's fields. */
extern const struct json_word member_roles[], member_protocols[], member_families[];
/* A new array. */
json_t *member_list_json(struct reader members);
/* Sets "fabric_enforced" and "properties" in object, where the zone has them. */
void member_list_properties_json(struct reader properties, json_t *object);
