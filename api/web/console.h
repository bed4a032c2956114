/* The web console's files, which are compiled in. */
#pragma once

struct http_request;

void console_get(struct http_request *request);
