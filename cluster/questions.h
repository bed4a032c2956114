/*
 * Questions that may take long. They run one after the other on a fiber of their own. No entry is
 * applied while one has the model, so they take turns with the log: it goes first between any two,
 * and wherever one lets it pass.
 */
#pragma once

#include "common/fiber.h"

struct cluster;

struct question {
	fiber_work work;
	void *context;
	/* Unless it is NULL, it is asked now and then. True cancels the work; see
	 * fiber_is_cancelled. */
	bool (*is_abandoned)(void *context);
	bool gives_way; /* it is cancelled when a write has waited for it for long */
	bool for_write; /* it goes before those that only read */
};

struct questions {
	struct fiber fiber;
	const struct question *running;
	bool holding; /* the model, or waiting for the entry that is being applied */
	uint64_t held_ms, rest_until_ms, checked_ms;
	uint64_t write_ms; /* since when one has waited, or 0 */
};

void questions_ask(struct cluster *cluster, struct question question);
/* For work that holds no pointer into the model: lets the log go on, if that waits. */
void questions_pass(struct cluster *cluster);
/* A write waits for the model. */
void questions_note_write(struct cluster *cluster);
/* On a timer. */
void questions_watch(struct cluster *cluster);
