/*
 * Idempotency-Key. A write that has one carries a note through the log, from which every node
 * renders its answer and keeps it, so that a repeat gets that answer wherever it arrives.
 */
#pragma once

#include "api/http/request.h"

#define REPEAT_HEADER "Idempotency-Key"

/* Whether every node knows the command of store/request.h. */
bool repeat_is_in_force(const struct http_request *request);
/* Before the body is parsed. Sets request->keyed and request->repeat; a bad key gets 400. */
bool repeat_identify(struct http_request *request);
/*
 * Gives the request the secret that its answer hands out. With a key, that follows from the token,
 * the key and the stored nonce, so a repeat can have it again though it is stored nowhere.
 */
void repeat_make_secret(struct http_request *request);
/* A new buffer. room is how much of a prepared answer it may hold. */
struct buf repeat_note(const struct http_request *request, size_t room);
/* A repeats_renderer, whose context is the api. */
void repeat_render(void *api, struct reader note, const struct outcome *outcome,
		   struct repeat_answer *answer);
/* Answers a request that the log has refused as repeated. */
void repeat_reply(struct http_request *request);
/* Tells a client for how long after it first sent a write it may safely send it again. */
void repeat_add_window(struct http_request *request);
