/* Makes a request's change, or previews it: dry_run, force and preview mean the same on every
 * route. */
#pragma once

#include "api/http/request.h"

/* Takes command. With dry_run it answers with the preview, and done does not run. */
void submit_change(struct http_request *request, struct buf *command, cluster_done done);
/* The same for a change that is always guarded: first every node reports who is connected to it. */
void submit_guarded(struct http_request *request, struct buf *command, cluster_done done);
/* Runs work after those reports and a read barrier, through cluster_examine. */
void submit_examine(struct http_request *request, cluster_done work);
/* For such work: submits command with the request's terms, and without more waiting. Takes it. */
void submit_now(struct http_request *request, struct buf *command, cluster_done done);
