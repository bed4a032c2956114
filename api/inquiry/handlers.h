/* The routes that answer an administrator's questions. They read the whole model, on the fiber. */
#pragma once

struct http_request;
struct outcome;

void view_get(struct http_request *request);
void view_who_sees(struct http_request *request);
void where_used_get(struct http_request *request);
void doctor_get(struct http_request *request);
void ruleset_get(struct http_request *request);

void names_list(struct http_request *request);
void names_get(struct http_request *request);
void names_put(struct http_request *request);
void names_delete(struct http_request *request);
void names_answer(struct http_request *request, const struct outcome *outcome);
