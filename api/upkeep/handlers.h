/* The handlers of drains, replacing and reviews, which the table in api/routes.c names. */
#pragma once

struct http_request;
struct outcome;

void drains_list(struct http_request *request);
void drains_post(struct http_request *request);
void drains_delete(struct http_request *request);
void drains_answer(struct http_request *request, const struct outcome *outcome);

void replace_post(struct http_request *request);
void replace_answer(struct http_request *request, const struct outcome *outcome);

void reviews_get_all(struct http_request *request);
void reviews_get(struct http_request *request);
void reviews_approve(struct http_request *request);
void reviews_reject(struct http_request *request);
void reviews_withdraw(struct http_request *request);
void reviews_answer(struct http_request *request, const struct outcome *outcome);
