/*
 * Starting over in the same process. A start checks every file and rebuilds the state from the log,
 * so it is also the cure for whatever a running node finds wrong, and needs no supervisor.
 */
#pragma once

#include "common/error.h"
#include "common/mem.h"

enum restart_cause {
	RESTART_NONE,
	RESTART_RETRY,	  /* something failed that may succeed later */
	RESTART_DAMAGE,	  /* a file failed a check, which the start repeats or makes needless */
	RESTART_DISTRUST, /* the log passes its checks, and is wrong all the same */
	RESTART_ROLLBACK, /* other members show that the directory is an old copy */
};

/* Call it first. Borrows argv, and waits a moment if the last run was short. */
void restart_init(char **argv);
/* Why the last run of this process ended. */
enum restart_cause restart_cause(void);
/* From any thread. Without restart_init it ends the process. */
__attribute__((format(printf, 2, 3), noreturn)) void restart_process(enum restart_cause cause,
								     const char *format, ...);
/* Starts over if time may mend the error, as with a full disk. Otherwise it ends the process. */
__attribute__((noreturn)) void restart_or_end(const struct error *error);

/* Whether this process has had a node's data open, in any of its runs. */
void restart_note_data(void);
bool restart_had_data(void);

/* Damage that this process has found, in all its runs. From any thread. */
void restart_count_damage(void);
unsigned restart_damage_count(void);
