/*
 * What a command does to subsystem entries, for its audit record. It names the entries and no
 * hosts, so a registration costs the same however many see it.
 */
#pragma once

#include "store/registry/registry.h"

/* The numbers are stored. */
enum port_flag {
	PORT_EXISTS = 1 << 0,
	PORT_NCC = 1 << 1,
	PORT_HELD = 1 << 2,
	PORT_UNPROVEN = 1 << 3, /* held for a member that does not have its NQN */
	PORT_REFERRAL = 1 << 4, /* a DDC's, which such a member never matches */
	PORT_DRAINED = 1 << 5,
};

/* An entry at some time. It borrows everything. */
struct port {
	uint8_t flags;
	const char *owner;
	struct reader record; /* for record_read; without attributes */
};

struct port_change {
	uint64_t id;
	struct port before, after; /* after has no owner */
};

enum port_step {
	STEP_ADDED,
	STEP_REMOVED,
	STEP_HELD,
	STEP_RELEASED,
	STEP_DRAINED,
	STEP_UNDRAINED,
	STEP_NCC_SET,
	STEP_NCC_CLEARED,
	STEP_CHANGED
};
extern const struct json_word port_steps[];

uint8_t entry_log_flags(const struct settings *settings, const struct entry *entry);
/* Before an entry changes or goes, and after it has been added. */
void entry_log_note(struct registry *registry, const struct entry *entry, bool added);
/* Appends a change for each entry that was noted, by id, and forgets them. Returns how many. */
size_t entry_log_take(struct registry *registry, struct buf *out);
bool entry_log_next(struct reader *in, struct port_change *change);
enum port_step entry_log_step(const struct port_change *change);
