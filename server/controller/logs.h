/*
 * Get Log Page. A read of log 70h or 71h from offset 0 pins the page, and reads at other offsets
 * come from that pin: some hosts do not check GENCTR after the last piece.
 */
#pragma once

#include "server/controller/session.h"

void logs_get(struct session *session, const struct nvme_command *command);
/* The viewer's log as it now is. The caller frees it. */
struct logpage logs_current(struct model *model, const struct viewer *viewer, enum log_kind log,
			    unsigned lsp);
uint64_t logs_genctr(const struct model *model, const struct viewer *viewer, enum log_kind log,
		     unsigned lsp);

/* At Connect: changes from here on are events. */
void logs_begin(struct session *session);
void logs_reset(struct session *session);
void logs_expire_pins(struct session *session, uint64_t now);
