/*
 * The only way from a handler to a change of the cluster. So dry_run, force, preview, comment,
 * for_review, emergency and Idempotency-Key mean the same on every route, and nothing that a dry
 * run asks for is submitted. Success is answered by request_conclude.
 */
#pragma once

#include "api/http/request.h"
#include "store/change.h"

/* Takes command. A dry run is answered with the preview. */
void submit_change(struct http_request *request, struct buf *command);
/* Runs work through cluster_examine, after a read barrier and a report of each node's connections.
 */
void submit_examine(struct http_request *request, proposal_done work);
/* The same for a route that only reads. A stale read skips the reports and the barrier. */
void submit_inquiry(struct http_request *request, proposal_done work);
/*
 * Says that the command to come was worked out from this part of the model as it is now; see
 * store/basis.h. If that has changed when the command applies, the handler runs again. Takes basis.
 */
void submit_rest_on(struct http_request *request, json_t *basis);

/* Answers, and is false, unless every node knows that type of command. */
bool submit_is_in_force(struct http_request *request, enum command_type type);
/* Borrows from the request. If they are wrong, it answers and is false. */
bool submit_read_terms(struct http_request *request, struct change_terms *terms);

/* The rest have no preview, and answer a dry run with 500. Those with a command take it. */

/* For the work of submit_examine: submits command with the request's terms, without waiting. */
void submit_now(struct http_request *request, struct buf *command);
/* The same for review, with the changes of a plan as the items of a JSON array. */
void submit_for_review(struct http_request *request, struct buf *command, struct reader changes);
/* For a command that takes no terms, such as those of tokens. */
void submit_plain(struct http_request *request, struct buf *command);
/* See cluster/reconfigure.h. */
void submit_transfer(struct http_request *request, const char *node);
void submit_removal(struct http_request *request, const char *node);
/* For reply.c: the answer to a key goes through the log, which may know an earlier one. */
void submit_prepared(struct http_request *request);
