/* /v1/support: what each node knows of itself, for a support bundle. */
#pragma once

#include "api/http/server.h"

void support_init(struct api *api);
