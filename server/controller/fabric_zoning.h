/*
 * GAZ, AAZ and RAZ for push model DDCs, through FZL, FZR and FZS (TP8016 8.NEW.3.8.2). Each command
 * passes a read barrier first. The fragments of an AAZ stay on this node until the last one has
 * come, so ZoneDBActive changes in one step or not at all.
 */
#pragma once

#include "server/controller/session.h"

void fabric_zoning_lookup(struct session *session, const struct nvme_command *command);
void fabric_zoning_send(struct session *session, const struct nvme_command *command);
void fabric_zoning_receive(struct session *session, const struct nvme_command *command);
/* Gives up the session's unfinished AAZs that are due by now, and their locks. */
void fabric_zoning_drop_uploads(struct session *session, uint64_t now);
