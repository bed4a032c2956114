/* The command by which an administrator, a kickstart or mDNS asks for a pull. */
#pragma once

#include "store/registry/ddcs.h"

struct ddc_request {
	enum ddc_origin origin;
	struct ip sender;
	uint32_t expected; /* NUMDIE of a kickstart, where 0 asks to de-register */
};

/*
 * Adds DDCs, or has known ones pulled again; ddcs_add_target appends each. The outcome's data is
 * the id of the last.
 */
struct buf ddcs_add_command(struct actor actor, const struct ddc_request *request);
void ddcs_add_target(struct buf *command, const struct ddc_target *target);
bool ddcs_add_is_by_admin(const struct command *command);
bool ddcs_apply_add(struct ddcs *ddcs, struct command *command, struct outcome *outcome);
