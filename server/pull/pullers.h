/* Keeps a puller for each DDC that this node owns. */
#pragma once

#include "server/controller/controller.h"

struct pulls {
	struct controller *controller;
	struct index pullers; /* by the DDC's id */
	uint64_t ddcs_stamp;
	struct cluster_watch watch;
	uv_timer_t timer;
};

void pulls_init(struct pulls *pulls, struct controller *controller);
void pulls_close(struct pulls *pulls);
