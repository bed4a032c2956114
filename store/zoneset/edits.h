/*
 * What a change does to zones and aliases, one edit for each. Previews show them, the audit log
 * keeps them, and the difference of two generations is made of them.
 */
#pragma once

#include "common/json.h"
#include "store/zoneset/zoneset.h"

/* Beyond this many, a log only counts. */
#define EDITS_KEPT 1000

/* The numbers are stored. */
enum edit_kind {
	EDIT_CONFIGURED_ZONE = 0,
	EDIT_ACTIVE_ZONE = 1,
	EDIT_ALIAS = 2
};

struct edit_side {
	bool exists;
	struct reader members, properties;
};

/* Borrows everything. An alias has "" for its originator and group. */
struct edit {
	enum edit_kind kind;
	const char *originator, *group, *name;
	struct edit_side before, after;
	bool reduced; /* for its size: each side has only the members that the other lacks */
};

/* Zeroed is empty. */
struct edit_log {
	struct buf edits; /* blobs, for edit_decode */
	size_t count, kept, unfolded_bytes;
	uint64_t hash; /* of all, in any order */
	json_t *warnings;
	const char
		*review_reason; /* the first warning that a person should see beforehand, or NULL */
	bool activates_unreviewed; /* an activation has such a warning */
};

void edit_log_add(struct edit_log *log, struct edit edit);
/* The same for a zone. Either version may be NULL or a marker; equal ones add nothing.
 * Unless unfolds_all, it unfolds only so much, and from then on only counts. */
void edit_log_add_zone(struct edit_log *log, struct edit about, const struct stored_zone *before,
		       const struct stored_zone *after, bool unfolds_all);
__attribute__((format(printf, 3, 4))) void edit_log_warn(struct edit_log *log, bool needs_review,
							 const char *format, ...);
/* Forgets the edits, and keeps the hash and the warnings. */
void edit_log_flush(struct edit_log *log);
void edit_log_free(struct edit_log *log);
/* A new array. May yield. */
json_t *edit_log_json(const struct edit_log *log);

struct edit edit_decode(struct reader bytes);
/* Whether later edits have left any of it in the zone or alias, which is now as given. */
bool edit_stands(const struct edit *edit, struct edit_side now);
/* A new object. With whole, it also has all members before and after, unless they are too many. */
json_t *edit_json(const struct edit *edit, bool whole);
