/*
 * cdcctl's HTTP client, on libcurl. It tries each endpoint until one can answer. A write that may
 * have applied is sent again only to a node that will know it by its Idempotency-Key.
 *
 * A frozen node still accepts connections. So one of several is first asked whether it is alive,
 * and so is any whose answer takes long.
 */
#pragma once

#include <curl/curl.h>

#include "common/json.h"
#include "common/vec.h"

#define ETAG_TEXT_MAX 64

struct client {
	struct vec endpoints; /* base URLs; borrowed */
	const char *ca_file, *pin;
	char token[257];
	CURL *curl;
	char failure[CURL_ERROR_SIZE];
	size_t current;
	bool has_answered; /* the current endpoint */
	bool kept_in;	   /* the last request was plain HTTP, and would have left the machine */
	long refusal;	   /* the last call's HTTP status if it failed, 503 for no answer, else 0 */
};

struct call {
	const char *method, *path;
	const json_t *body;
	const char *lock_token, *if_match;
	bool create_only;
	FILE *stream; /* if set, a successful answer is written here as it comes */
	bool anonymous;
	bool dry_run;
	const char *key;    /* client_call gives each write one */
	long limit_seconds; /* 0: as long as the node is not silent for a minute */
};

struct answer {
	long status;
	bool undecided; /* if the request was a write, it may have applied */
	char etag[ETAG_TEXT_MAX];
	struct buf bytes;
	json_t *json; /* NULL unless the body was JSON */
};

/* False unless the status was 2xx. The caller frees answer in both cases. */
bool client_call(struct client *client, const struct call *call, struct answer *answer,
		 struct error *error);
/* Follows a list's cursor to its end, and leaves all items in answer. */
bool client_list(struct client *client, const char *path, struct answer *answer,
		 struct error *error);
/* The same for at most so many pages. The answer's next then says whether there is more. */
bool client_list_some(struct client *client, const char *path, size_t pages, struct answer *answer,
		      struct error *error);
void client_close(struct client *client);
void answer_free(struct answer *answer);
/* Appends text in the form that a URL's path or query takes. */
void client_escape(struct buf *out, const char *text);
