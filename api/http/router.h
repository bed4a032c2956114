/* What a route is, and which one of a table a request is for. */
#pragma once

#include "common/buf.h"

#define ROUTE_NAMES_MAX 2

struct http_request;
struct outcome;

/* The least that a caller must be. */
enum access {
	ACCESS_ADMIN,
	ACCESS_ZONING,
	ACCESS_EDITOR,
	ACCESS_VIEWER,
	ACCESS_PUBLIC
};

/* What a request waits for before its handler runs. */
enum barrier {
	/* Every write that was acknowledged before it, on any node. */
	BARRIER_ALWAYS,
	/* The same, but the route takes stale=true, which makes it BARRIER_LOCAL. */
	BARRIER_UNLESS_STALE,
	/* The same as BARRIER_ALWAYS while the node is ready, and otherwise nothing. */
	BARRIER_IF_READY,
	/* Only the end of a change that is staged on this node, and may yet be dropped. */
	BARRIER_LOCAL,
	/* Nothing. For writes, which the log orders, and for answers that need no quorum. */
	BARRIER_NONE
};

/* Whether a token with a scope may call it. Applying a command holds it to the scope. */
enum scoped {
	SCOPED_REFUSED,
	SCOPED_ALLOWED,
	/* The role zoning is then enough, because the scope rules out what only an admin may do. */
	SCOPED_ALLOWED_FROM_ZONING
};

/* Each property's zero is its safe value, so a row that leaves one out promises too little. */
struct route {
	const char *method, *path;
	void (*run)(struct http_request *request);
	const char *id; /* its operationId; clients are generated with it, so it never changes */
	const char *summary;

	enum access access;
	enum barrier barrier;
	enum scoped scoped;
	/*
	 * It takes dry_run, preview, comment, for_review and emergency. Any token may ask for the
	 * dry run, and an editor for the review.
	 */
	bool previewable;
	/* It is such a route, with for_review always set. */
	bool asks_review;
	/* A node that has started without a quorum answers it. Its zoning may lack the last writes.
	 */
	bool while_starting;
	/* It is public unless the node runs with --metrics-need-token. */
	bool is_metrics;

	/*
	 * Answers a write that has succeeded; NULL answers 204. With an Idempotency-Key it runs on
	 * every node, so of the request it may use only the names, the query and the subject.
	 */
	void (*answer)(struct http_request *request, const struct outcome *outcome);
	/* That answer is an object, and is given the request's secret as "token". */
	bool gives_secret;

	/* The handler's own query parameters and headers, with spaces between them; or NULL. */
	const char *parameters;
	/* Names of schemas in openapi.json, or NULL. body may start with ? for optional. */
	const char *body;
	/* Or [Name for a list of them, or a media type. */
	const char *result;
	enum {
		CREATES_NEVER,
		CREATES_MAYBE,
		CREATES_ALWAYS
	} creates;
	/* It may answer 423 although it takes no Lock-Token. */
	bool takes_lock;
};

/*
 * routes ends with a NULL method. Gives names new strings, still escaped. If only the method is
 * wrong, the result is NULL and allowed has the right ones.
 */
const struct route *router_find(const struct route *routes, const char *method, const char *path,
				char *names[ROUTE_NAMES_MAX], struct buf *allowed);
/* NULL if there is none. */
const struct route *router_by_id(const struct route *routes, const char *id);
/* Appends the names of all its query parameters and headers, each followed by a space. */
void router_list_parameters(const struct route *route, struct buf *names);
/* Whether name is among those. */
bool router_takes(const struct route *route, const char *name);
/* The least role of a token that may call it, or 0 if it is public. */
uint8_t router_role(const struct route *route);
