/* The OpenAPI document: openapi.json holds its schemas and parameters, and the routes its paths. */
#pragma once

struct http_request;

void openapi_get(struct http_request *request);
