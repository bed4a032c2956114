/* What the reading and the writing zoning routes share. */
#pragma once

#include "api/http/request.h"
#include "store/zoning/aliases.h"

/* The originator that the request means. */
const char *zones_originator(const struct http_request *request);
/* Checks the path's ZoneGroup name and the originator; answers 400 and is false if one is bad. */
bool zones_check_names(struct http_request *request);
/* NULL if there is none. */
const struct group *zones_find(const struct http_request *request);

/* These answer with the object and its ETag. warnings is borrowed, and may be NULL. */
void zones_reply_summary(struct http_request *request, unsigned status, const struct group *group,
			 enum zone_db db, json_t *warnings);
void zones_reply_alias(struct http_request *request, unsigned status, const struct alias *alias,
		       json_t *warnings);
