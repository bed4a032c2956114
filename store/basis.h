/*
 * What a write was worked out from. A node compares a plan with its own state, and others may write
 * before the result reaches the log. So the write names what it read, and carries a hash of that.
 *
 * A basis is a JSON object. Each of "aliases", "zonegroups", "subsystems", "names", "drains" and
 * "ddcs" has an array of names, NQNs or addresses, or true for all that administrators have made;
 * "settings" only true.
 */
#pragma once

#include "store/model.h"

/* The same on every node. All of a kind means those within the scope. May yield. */
uint64_t basis_hash(const struct model *model, const json_t *basis, const json_t *scope);
/* That of the settings alone. */
uint64_t basis_of_settings(const struct settings *settings);
