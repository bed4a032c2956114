/* The table of routes. Requests are matched against it, and OpenAPI's paths are made from it. */
#pragma once

#include "api/http/router.h"

/* Ends with a route whose method is NULL. */
extern const struct route routes[];
