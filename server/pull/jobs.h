/* The parts of a puller, each in a file of its name. A job starts with the puller idle. */
#pragma once

#include "server/pull/puller.h"

/* Once the controller is ready: finds out what it offers. */
void negotiate_start(struct puller *puller);
/* Reads log 70h, and goes on with publish_start. */
void discovery_log_start(struct puller *puller);
/* Has the cluster take that log if there is need, and sets the time of the next read. */
void publish_start(struct puller *puller);

/* Reads log 73h and serves the request in it (TP8016 8.NEW.3.8.3). */
void ddc_request_start(struct puller *puller);
/* Gives up the lock and the data of an AAZ that will not finish. */
void ddc_request_abandon(struct puller *puller);

/* Sends a log with SDLP. */
void send_log_start(struct puller *puller, uint8_t lid, uint8_t lsp);
/* Starts that job if a log that the DDC wants again has changed. Returns whether it did. */
bool send_log_resend(struct puller *puller);

/* Starts to register hosts with the DDC if that is due. Returns whether it did. */
bool register_hosts_start(struct puller *puller);

/* For a new puller. */
void profile_inherit(struct puller *puller, const struct ddc_profile *profile);
/* Has the cluster take them, and then runs next, if it lacks any. Returns whether it does. */
bool profile_record(struct puller *puller, puller_resume next);

/* Before dialling: puts the keys into options, and notes which they are. */
void keys_choose(struct puller *puller, struct host_options *options);
bool keys_have_changed(const struct puller *puller);
/* Once the DDC has identified itself: why it cannot be trusted, or NULL. */
const char *keys_objection(const struct puller *puller);
