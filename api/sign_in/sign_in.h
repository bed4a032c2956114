/* /v1/sign-in: a person's name and password, checked by a directory, for a short-lived token. */
#pragma once

#include "common/directories.h"
#include "common/error.h"

struct http_request;
struct outcome;

/* For the options of a node. */
bool sign_in_check_options(const struct directories *directories, struct error *error);

void sign_in_methods(struct http_request *request);
void sign_in_post(struct http_request *request);
void sign_in_answer(struct http_request *request, const struct outcome *outcome);
void sign_in_delete(struct http_request *request);
