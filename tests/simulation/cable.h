/* The links from one machine to another, which keep the order of what they do not lose. */
#pragma once

#include "tests/simulation/node.h"

struct cable {
	bool cut;	   /* in silence */
	unsigned delay_ms; /* from half of this to all of it */
	unsigned bytes_per_ms;
	uint64_t free_ms, redial_ms;
};

struct cable *cable_between(const struct machine *from, const struct machine *to);
bool cable_is_linked(const struct machine *from, const struct machine *to);
/* The connection ends. What is on its way may still arrive, and after what is sent later. */
void cable_reset(const struct machine *from, const struct machine *to);

/* Both take the bytes. to may be NULL. */
void cable_send_message(const struct machine *from, const struct machine *to, struct buf *bytes);
void cable_send_items(const struct machine *from, const struct machine *to, struct buf *items);
