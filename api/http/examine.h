/* Requests whose answers take long to work out, or to write down. */
#pragma once

#include "api/http/request.h"

/* work is given the request, as a question (cluster/questions.h). It is dropped if the client has
 * gone. */
void examine_request(struct http_request *request, fiber_work work);
/*
 * The same for work that only copies what it needs, and leaves the rest to examine_render. So that
 * the copies fit into memory, such requests wait until few others are under way.
 */
void examine_large(struct http_request *request, fiber_work work);
/* render must answer, and must not look at the model. */
void examine_render(struct http_request *request, fiber_work render, void *context);
/* When any request is answered. */
void examine_end(struct http_request *request);
