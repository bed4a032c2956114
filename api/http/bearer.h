/* Who a request is from, and whether its token allows it. Each answers the request if it is false.
 */
#pragma once

#include "api/http/request.h"

/*
 * Fills in the request's token and actor. A token that this node does not know may be newer than
 * its state. It is then false with no answer, and the caller passes a barrier and calls
 * bearer_insist.
 */
bool bearer_identify(struct http_request *request);
bool bearer_insist(struct http_request *request, const struct outcome *barrier);
/* After a barrier, which may have brought the token's revocation. */
bool bearer_confirm(struct http_request *request);
bool bearer_authorise(struct http_request *request);
/* The token as it was sent. */
const char *bearer_secret(const struct http_request *request);
