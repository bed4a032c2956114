/*
 * The active zones and the subsystem entries of a past period. Each record has what it replaced, so
 * a version of either lasts from one record to the next that names it, or until the present.
 */
#pragma once

#include "store/registry/entry_log.h"
#include "store/views/hosts.h"

#define PAST_STILL UINT64_MAX

/* Of audit records. from is 0 if it began before the question's time. */
struct period {
	uint64_t from, until;
};

struct past_question {
	uint64_t since_ms, until_ms;
	const char *host, *subsystem;	 /* each NULL for all */
	struct host_addresses addresses; /* the host's */
	/* Called now and then, while no pointer into the model is held. May be NULL. */
	void (*pass)(void *context);
	void *context;
};

struct port_version {
	uint64_t id;
	struct period period;
	enum port_step first_step, last_step; /* at those two records */
	uint8_t flags;
	struct record *record;
	char *owner;
	struct index_link by_id, by_nqn, by_ip;
};

/* Those members of a zone, or of an alias, that the question is about. */
struct past_part {
	struct buf fields;
	struct buf hosts, subsystems; /* of struct member */
	bool has_ports;		      /* those of the present have been added */
};

struct zone_version {
	struct period period;
	const char *originator, *group, *name; /* all "" for the time that zoning was off */
	bool trusted;			       /* as its originator is today */
	struct vec parts;
};

struct past {
	struct views *views;
	struct past_question question;
	struct vec zones, ports, parts;
	struct index ports_by_id, ports_by_nqn, ports_by_ip;
	json_t *aliases; /* the names of those that the zones have */
	/* Unless it is 0, too much has changed to work out all that was before this time. */
	uint64_t cut_ms;

	struct buf times, additions;
	struct index zones_by_key;
	uint64_t last; /* the last record before until_ms */
	size_t bytes;
};

/* May yield. */
void past_collect(struct past *past, struct views *views, const struct past_question *question);
/* For a record at which a period begins or ends. */
uint64_t past_time_of(const struct past *past, uint64_t record);
/* Whether the member is one of hosts, and could be the question's host. */
bool past_names_host(const struct past_question *question, const struct member *member);
void past_free(struct past *past);
