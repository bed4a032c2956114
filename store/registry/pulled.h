/* What the owner of a pull DDC reports. Each command names the epoch of its ownership. */
#pragma once

#include "store/registry/ddcs.h"

/*
 * Replaces the DDC's entries with the records that are appended to it, touching only what differs.
 * nqn may be "".
 */
struct buf pulled_log_command(struct actor actor, uint64_t id, uint64_t epoch, uint64_t requests,
			      const char *nqn);
/* Sets NCC on its entries. */
struct buf pulled_loss_command(uint64_t id, uint64_t epoch);
struct buf pulled_profile_command(uint64_t id, uint64_t epoch, const struct ddc_profile *profile);

bool pulled_apply_log(struct ddcs *ddcs, struct command *command, struct outcome *outcome);
bool pulled_apply_loss(struct ddcs *ddcs, struct command *command, struct outcome *outcome);
bool pulled_apply_profile(struct ddcs *ddcs, struct command *command, struct outcome *outcome);

/* Whether a DDC that has held entries may have wanted. */
bool pulled_check_room(const struct registry *registry, size_t held, size_t wanted,
		       struct outcome *outcome);
