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
	struct buf command, answer;
	cluster_done done;
	char secret[SECRET_TEXT_SIZE];

	struct token token;
	char from[IP_TEXT_SIZE];
	struct buf upload;
	size_t cost;	 /* the memory that its parsed body takes */
	size_t reserved; /* its share of api->parsed */
	struct MHD_Response *response;
	unsigned status;
	bool started, suspended, large;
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

/* For a handler that needs the body no more: frees it now if it is large. May yield. */
void request_drop_body(struct http_request *request);

/* NULL if absent. */
const char *request_header(const struct http_request *request, const char *name);
const char *request_query(const struct http_request *request, const char *name);
/* For the parameters that are true or false; they have been checked. */
bool request_flag(const struct http_request *request, const char *name);
/* The route's barrier, with stale taken into account: never BARRIER_UNLESS_STALE. */
enum barrier request_barrier(const struct http_request *request);
/* These leave value alone if the parameter is absent. A bad one gets 400, and they are false. */
bool request_number(struct http_request *request, const char *name, uint64_t min, uint64_t max,
		    uint64_t *value);
bool request_ip(struct http_request *request, const char *name, struct ip *value);
bool request_limit(struct http_request *request, uint64_t *limit);
/* The same for the path's first name. */
bool request_id(struct http_request *request, uint64_t *id);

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
/* A cluster_done for a request whose success has no body. */
void request_reply_outcome(void *request, const struct outcome *outcome);
