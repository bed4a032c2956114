/* The jobs of a puller. Each starts with the puller idle, and has a file of its name. */
#pragma once

#include "server/pull/puller.h"

/* After ICResp: Connect, enable, Identify, and find out what the DDC offers. */
void associate_start(struct puller *puller);
/* Reads log 70h and has the cluster take it. */
void fetch_start(struct puller *puller);

/* Reads log 73h and serves the request in it (TP8016 8.NEW.3.8.3). */
void request_start(struct puller *puller);
/* Gives up the lock and the data of an AAZ that will not finish. */
void request_abandon(struct puller *puller);

/* Sends a log with SDLP. */
void send_log_start(struct puller *puller, uint8_t lid, uint8_t lsp);
/* Starts that job if a log that the DDC wants again has changed. Returns whether it did. */
bool send_log_resend(struct puller *puller);

/* Starts to register hosts with the DDC if that is due. Returns whether it did. */
bool register_hosts_start(struct puller *puller);

/* Parts of associate_start. Authentication ends with associate_enable. */
void associate_enable(struct puller *puller);
void authenticate_start(struct puller *puller);
/* The keys under the DDC's configured NQN, else under the CDC's own, else NULL. */
const struct credential *authenticate_credential(const struct puller *puller);
/* Before dialling: copies the names and the keys into the association. */
void authenticate_prepare(struct puller *puller);
/* Once the DDC has identified itself: why it cannot be trusted, or NULL. */
const char *authenticate_objection(const struct puller *puller);
