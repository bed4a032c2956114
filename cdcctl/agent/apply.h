/* Makes a target's lists what the ledger wants. It needs no CDC. */
#pragma once

#include "cdcctl/agent/enforcer.h"

/* Marks as stale the lists that have work which is due. Returns whether there are any. */
bool apply_find_work(struct enforcer *enforcer);
/* Whether a grace period has ended, and its host has yet to be revoked. */
bool apply_has_overdue(const struct enforcer *enforcer);
/*
 * Works on the stale lists, which must just have been read, and sets due_ms. What it cannot do
 * becomes a list's trouble. False if the ledger cannot be written; it has done its work all the
 * same.
 */
bool apply_lists(struct enforcer *enforcer, struct error *error);
