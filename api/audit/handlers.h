/* The routes that tell what has happened. */
#pragma once

struct http_request;

void records_list(struct http_request *request);
void records_get(struct http_request *request);
void records_of_alias(struct http_request *request);
void events_stream(struct http_request *request);
void timeline_get(struct http_request *request);
void report_get(struct http_request *request);
