/*
 * Asynchronous events F0h and F1h. An event is due whenever a view's GENCTR is beyond the one that
 * the host knows of, so none can be lost between a change, a read and the next request.
 */
#pragma once

#include "server/controller/session.h"

void events_request(struct session *session, const struct nvme_command *command);
/* Only an outstanding event request can be aborted. */
void events_abort(struct session *session, const struct nvme_command *command);
/* Adds the events that are due to the session's output. */
void events_check(struct session *session);

/* Notes the sessions of that NQN, else of that address, else all; events_raise checks them. */
void events_suspect(struct controller *controller, const char *nqn, const struct ip *ip);
void events_raise(struct controller *controller);

/* Whether this is a host that has not read its current Discovery log, or may keep an older one. */
bool events_undelivered(const struct session *session);
/* A new object. */
json_t *events_describe(const struct session *session);
