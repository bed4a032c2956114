/* Makes a request's change, or previews it: dry_run, force, preview and comment mean the same on
 * every route. */
#pragma once

#include "api/http/request.h"

/* Takes command. With dry_run it answers with the preview, and done does not run. */
void submit_change(struct http_request *request, struct buf *command, cluster_done done);
/* The same for a change that is always guarded: first every node reports who is connected to it. */
void submit_guarded(struct http_request *request, struct buf *command, cluster_done done);
/* Runs work after those reports and a read barrier, through cluster_examine. */
void submit_examine(struct http_request *request, cluster_done work);
/* The same for a route that takes stale, and only reads. */
void submit_inquiry(struct http_request *request, cluster_done work);
/* Answers 409 and is false if the cluster is below the feature level that what needs. */
bool submit_needs_level(struct http_request *request, unsigned level, const char *what);
/* For such work: submits command with the request's terms, and without more waiting. Takes it. */
void submit_now(struct http_request *request, struct buf *command, cluster_done done);
