/*
 * The only way from a handler to a change of the cluster. So dry_run, force, preview and comment
 * mean the same on every route, and nothing that a dry run asks for is ever submitted.
 */
#pragma once

#include "api/http/request.h"

/* Takes command. A dry run is answered with the preview, and done does not run. */
void submit_change(struct http_request *request, struct buf *command, cluster_done done);
/* The same for a change that is always guarded: first every node reports who is connected to it. */
void submit_guarded(struct http_request *request, struct buf *command, cluster_done done);
/* Runs work after those reports and a read barrier, through cluster_examine. */
void submit_examine(struct http_request *request, cluster_done work);
/* The same for a route that only reads. A stale read skips the reports and the barrier. */
void submit_inquiry(struct http_request *request, cluster_done work);

/* The rest have no preview, and answer a dry run with 500. Those with a command take it. */

/* For the work of submit_examine: submits command with the request's terms, without waiting. */
void submit_now(struct http_request *request, struct buf *command, cluster_done done);
/* For a command that takes no terms, such as those of tokens. */
void submit_plain(struct http_request *request, struct buf *command, cluster_done done);
/* See cluster/reconfigure.h. */
void submit_transfer(struct http_request *request, const char *node, cluster_done done);
void submit_removal(struct http_request *request, const char *node, cluster_done done);
