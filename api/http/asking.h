/* Turns a change into the command that stores it for review, with what it would do today. */
#pragma once

#include "api/http/request.h"
#include "store/change.h"

/*
 * Replaces command, unless it answers the request and is false: the change would be refused, or
 * changes nothing. changes are those of a plan, as the items of a JSON array. The model must be
 * still, and it may yield.
 */
bool asking_wrap(struct http_request *request, struct change_terms terms, struct reader changes,
		 struct buf *command);
/* Answers with that review, or with 404. */
void asking_reply(struct http_request *request, unsigned status, uint64_t id);
