/*
 * What arrays show each of a site's hosts today. It reads their Discovery logs under each host's
 * NQN, many at once, and follows referrals as `nvme connect-all` does.
 */
#pragma once

#include "cdcctl/base/command.h"
#include "common/nqn.h"

struct survey {
	json_t *hosts; /* their NQNs */
	/* By path key: each port that anyone was shown, in the form of a plan. */
	json_t *ports;
	json_t *members; /* by the same: the zone member that has just that port */
	/* By host: the set of its path keys. That of a host in unasked may lack some. */
	json_t *sights;
	json_t *unasked; /* a set of hosts */
	/* By ADDR:PORT of each discovery controller: the set of path keys that it shows the CDC. */
	json_t *shown_to_cdc;
	size_t failures; /* each has been told on standard error */
	char cdc[NQN_SIZE];
};

/* The arrays are the arguments from first on. The caller frees the survey, also after a failure. */
bool survey_run(struct survey *survey, struct invocation *invocation, size_t first,
		struct error *error);
void survey_free(struct survey *survey);
/* What tells one path from another, for an item of the API or a port of a plan. It is in room. */
const char *survey_key(struct buf *room, const json_t *port);
