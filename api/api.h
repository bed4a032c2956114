/* The REST interface: the HTTP server with its routes. */
#pragma once

#include "api/http/server.h"

/* api must stay where it is. Borrows the file names in options. */
bool api_open(struct api *api, struct cluster *cluster, const struct api_options *options,
	      struct error *error);
/* Stops accepting connections, and ends the event streams. */
void api_quiesce(struct api *api);
