/* Keeps with an audit record the entries and the active zones that its command changed. */
#pragma once

#include "store/registry/entry_log.h"
#include "store/zoning/zonedb.h"

/* Whether any have been noted since they were last recorded or dropped. */
bool changes_are_pending(const struct registry *registry, const struct zonedb *zonedb);
/*
 * after is the last record from before the command. Entries go with the first record since, and get
 * one of their own if there is none. Zones go with the last.
 */
void changes_record(struct registry *registry, struct zonedb *zonedb, uint64_t after);
void changes_drop(struct registry *registry, struct zonedb *zonedb);
