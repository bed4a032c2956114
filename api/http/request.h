/*
 * One HTTP request, from its first byte to its answer. A handler answers with one of the
 * request_reply functions, at once or from a later callback; the request stays valid until it has.
 */
#pragma once

#include "api/http/router.h"
#include "api/http/server.h"
#include "cluster/reconfigure.h"
#include "store/access/tokens.h"

/* Handlers change the cluster only through api/http/submit.h, which knows about dry runs. */
#ifndef SUBMIT_IMPLEMENTATION
#pragma GCC poison cluster_submit cluster_register reconfigure_transfer reconfigure_remove
#endif

#define REQUEST_BODY_MAX (32 * MIB)
#define PAGE_DEFAULT 1000
#define PAGE_MAX 10000

struct http_request {
	struct api *api;
	struct MHD_Connection *connection;
	const struct route *route;
	char *names[ROUTE_NAMES_MAX]; /* what the path has for the route's {placeholders} */
	json_t *query;		      /* of strings; the route allows each */
	json_t *body;		      /* NULL if there was none */
	struct actor actor;
	bool dry_run; /* its role was not checked, and it can submit nothing */

	/* For the handler's use between callbacks. Freed with the request. */
	struct buf command;
	json_t *kept;
	proposal_done done;
	/* What the route's answer needs beside the path and the query, such as a new token's name.
	 */
	char subject[TOKEN_NAME_SIZE];
	/* With a status, this is the answer to success, in place of the route's. */
	struct repeat_answer prepared;
	char secret[SECRET_TEXT_SIZE];

	/* Of a write. */
	bool keyed;
	bool logged; /* its answer needs no place in the log, or has one */
	struct repeat_id repeat;
	json_t *basis;
	uint64_t basis_hash, first_try_ms;
	unsigned tries;
	bool undecided;
	/* While this is set, the answer goes there and not to a connection. */
	struct repeat_answer *rendered;

	/* Of examine.h. */
	fiber_work work;
	uint64_t asked_ms;
	struct http_request **examined; /* is cleared when it is answered */
	bool counts_as_large;
	struct list in_line;

	struct token token;
	struct ip remote;
	char from[IP_TEXT_SIZE];
	struct buf upload;
	size_t cost;	 /* the memory that its parsed body takes */
	size_t reserved; /* its share of api->parsed */
	struct MHD_Response *response;
	size_t answer_bytes; /* its share of api->answering */
	unsigned status;
	bool identifying, started, suspended, large;
	struct list entry;
};

static inline struct model *request_model(const struct http_request *request)
{
	return &request->api->cluster->model;
}

/* libmicrohttpd's two callbacks. */
enum MHD_Result request_handle(void *api, struct MHD_Connection *connection, const char *path,
			       const char *method, const char *version, const char *upload,
			       size_t *upload_len, void **state);
void request_completed(void *api, struct MHD_Connection *connection, void **state,
		       enum MHD_RequestTerminationCode why);

/* Passes a read barrier, and runs the handler. */
void request_run_after_barrier(struct http_request *request);
/* For a handler that needs the body no more: frees it now if it is large. May yield. */
void request_drop_body(struct http_request *request);

/* NULL if absent. */
const char *request_header(const struct http_request *request, const char *name);
const char *request_query(const struct http_request *request, const char *name);
/* For the parameters that are true or false; they have been checked. */
bool request_flag(const struct http_request *request, const char *name);
/* Whether its change is to be stored for review, and not made. */
bool request_is_for_review(const struct http_request *request);
/* Fills in and returns hash, if the change is to carry a Lock-Token. Otherwise NULL. */
const uint8_t *request_lock_hash(const struct http_request *request,
				 uint8_t hash[SECRET_HASH_SIZE]);
/* The route's barrier, with stale taken into account: never BARRIER_UNLESS_STALE. */
enum barrier request_barrier(const struct http_request *request);
/* These leave value alone if the parameter is absent. A bad one gets 400, and they are false. */
bool request_number(struct http_request *request, const char *name, uint64_t min, uint64_t max,
		    uint64_t *value);
bool request_ip(struct http_request *request, const char *name, struct ip *value);
bool request_limit(struct http_request *request, uint64_t *limit);
/* The same for the path's first name. */
bool request_id(struct http_request *request, uint64_t *id);

/* Lets a suspended connection go on. An answer does that by itself. */
void request_resume(struct http_request *request);
/* Takes response. More headers may be added until the handler or callback returns. */
void request_reply(struct http_request *request, unsigned status, struct MHD_Response *response);
/* Takes bytes. */
void request_reply_bytes(struct http_request *request, unsigned status, const char *type,
			 struct buf *bytes);
/* Takes value, which is NULL with status 204. */
void request_reply_json(struct http_request *request, unsigned status, json_t *value);
/* Takes items, and next, which is a string or NULL. */
void request_reply_list(struct http_request *request, json_t *items, json_t *next);
/* Like json_write and json_decref, but on a fiber they yield. */
void request_write_json(struct buf *out, const json_t *value);
void request_discard_json(json_t *value);
void request_add_header(struct http_request *request, const char *name, const char *value);

/* These answer with application/problem+json, and are always false. */
bool request_fail_with(struct http_request *request, unsigned status, const struct error *error);
/* field is the parameter, header or field that is at fault, or NULL. */
__attribute__((format(printf, 4, 5))) bool request_fail_at(struct http_request *request,
							   unsigned status, const char *field,
							   const char *format, ...);
#define request_fail(request, status, ...) request_fail_at(request, status, NULL, __VA_ARGS__)
/* Answers 400 with error unless ok. Returns ok. */
bool request_check(struct http_request *request, bool ok, const struct error *error);
/* Answers with the outcome unless it is a success. Returns whether it was. */
bool request_accept(struct http_request *request, const struct outcome *outcome);
static inline unsigned request_status_of(const struct outcome *outcome)
{
	return outcome->created ? MHD_HTTP_CREATED : MHD_HTTP_OK;
}

/* Answers a write with its outcome: a refusal, the prepared answer, or that of the route. */
void request_conclude(struct http_request *request, const struct outcome *outcome);
/* Takes the body of answer. */
void request_reply_stored(struct http_request *request, struct repeat_answer *answer);
/* For a repeat whose first answer was too long to keep. */
void request_reply_omission(struct http_request *request, unsigned status);
