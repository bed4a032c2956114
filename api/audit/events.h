/* /v1/events streams the audit log. Its ids are replicated, so a stream can be resumed on any node.
 */
#pragma once

#include "api/http/server.h"

void events_init(struct api *api);
/* Lets every stream look at the node's state again. */
void events_wake_all(struct api *api);
