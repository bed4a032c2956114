/*
 * /v1/audit, and /v1/events, which streams the same records. Their ids are replicated, so a stream
 * can be resumed on any node.
 */
#pragma once

#include "api/http/server.h"

void events_init(struct api *api);
/* Lets every stream look at the node's state again. */
void events_wake_all(struct api *api);
