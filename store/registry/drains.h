/*
 * Drains: addresses, or single ports of them, that no page shows while they are worked on. A drain
 * is of the address and not of an entry, so it outlasts whatever registers there. Each entry that
 * it covers has MARK_DRAINED. Zones still grant such an entry, so agents and the firewall revoke
 * nothing.
 */
#pragma once

#include "store/registry/registry.h"

struct drain {
	struct endpoint at; /* port 0 is every port */
	uint64_t since_ms;
	char *actor, *comment;
	struct index_link by_address;
};

/* Part of the log format: the numbers are fixed. */
enum drain_op {
	DRAIN_END = 0,
	DRAIN_REGISTERED =
		1, /* refused unless it covers an entry, as a mistyped address would not */
	DRAIN_ANYWAY = 2
};

static inline const char *drain_address(const struct drain *drain)
{
	return index_key(&drain->by_address);
}

/* ADDR or ADDR:PORT. The second gives the one spelling of it, and returns out. */
bool drains_parse(struct endpoint *at, const char *text, struct error *error);
const char *drains_format(const struct endpoint *at, char out[ENDPOINT_TEXT_SIZE]);

/* By that spelling. NULL if there is none. */
const struct drain *drains_find(const struct registry *registry, const char *address);
/* One that covers the record, or NULL. */
const struct drain *drains_covering(const struct registry *registry, const struct record *record);
/* Appends the subsystem entries at that address or port, by id. */
void drains_entries(const struct registry *registry, const struct endpoint *at,
		    struct vec *entries);

struct buf drains_command(struct actor actor, enum drain_op op, const struct endpoint *at);
bool drains_apply(struct registry *registry, struct command *command, struct outcome *outcome);
void drains_load(struct registry *registry);
void drains_free(struct registry *registry);
