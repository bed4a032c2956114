/* The tables of the applied state, which are also the snapshot format. */
#pragma once

#include "store/sqlite/db.h"

#define SCHEMA_VERSION 3

/* The version that db was written with; 0 if it is empty or unreadable. */
uint64_t schema_version(struct db *db);
/* Refuses a version that this release does not know. */
bool schema_check(uint64_t version, struct error *error);
/*
 * Makes an empty or older database usable, and leaves its version at the oldest that fits. Until it
 * is upgraded, the tables of later versions are there too: empty, and deaf to writes.
 */
void schema_open(struct db *db);
/* Brings an empty or older database to that version. Inside a transaction or outside. */
void schema_upgrade(struct db *db, unsigned version);
