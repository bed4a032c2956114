/* What the routes of this folder are asked: a time, an order, a host and a subsystem. */
#pragma once

#include "api/http/request.h"
#include "store/audit/past.h"

#define DAY_MS (24 * 3600 * 1000ULL)

/* RFC 3339. The seconds, the time and the zone may be left out, and the last is then UTC. */
bool question_parse_time(const char *text, uint64_t *ms);
/* These answer 400 and are false if a parameter is bad. This one reads since and until. */
bool question_read_period(struct http_request *request, struct past_question *question);
bool question_read_order(struct http_request *request, bool *newest_first);
/* Sets the rest, for work on the questions' fiber. The parameter ip is one more of the host's. */
bool question_read_about(struct http_request *request, struct past_question *question,
			 const char *host, const char *subsystem);
void question_add_address(struct past_question *question, struct ip ip);
/* Whether anything in the model has that NQN. */
bool question_knows(const struct model *model, const char *nqn);
