/* Keeps a puller for each DDC that this node owns. */
#pragma once

#include "server/controller/controller.h"

struct pullers {
	struct controller *controller;
	struct index by_id; /* that of the DDC */
	uint64_t ddcs_stamp;
	struct cluster_watch watch;
	uv_timer_t timer;
};

void pullers_init(struct pullers *pullers, struct controller *controller);
void pullers_close(struct pullers *pullers);
