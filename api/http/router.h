/* What a route is, and which one of a table a request is for. */
#pragma once

#include "common/buf.h"

#define ROUTE_NAMES_MAX 2

struct http_request;

/* The least that a caller must be. The numbers are those of the roles of tokens. */
enum access {
	ACCESS_PUBLIC,
	ACCESS_VIEWER,
	ACCESS_ZONING,
	ACCESS_ADMIN
};

struct route {
	const char *method, *path;
	enum access access;
	void (*run)(struct http_request *request);
	/* Query parameters and headers. With "stale" among them, run follows a read barrier. */
	const char *parameters;
	/* Names of schemas in openapi.json, or NULL. body may start with ? for optional. */
	const char *body;
	/* Or [Name for a list of them, or a media type. */
	const char *result;
	const char *summary;
	const char *id; /* its operationId; clients are generated with it, so it never changes */
	enum {
		CREATES_NEVER,
		CREATES_MAYBE,
		CREATES_ALWAYS
	} creates;
};

/*
 * routes ends with a NULL method. Gives names new strings, still escaped. If only the method is
 * wrong, the result is NULL and allowed has the right ones.
 */
const struct route *router_find(const struct route *routes, const char *method, const char *path,
				char *names[ROUTE_NAMES_MAX], struct buf *allowed);
bool router_takes(const struct route *route, const char *parameter);
