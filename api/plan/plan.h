/*
 * The plan: all that an administrator has declared, as one JSON document. Each of its sections is
 * handled as an object from an item's key to its one normal form, so that comparing is json_equal.
 * That of a ZoneGroup is a string of its packed bytes. Everything here may yield.
 */
#pragma once

#include "api/http/request.h"

/* A new section does not raise it: an older release refuses that section by its name. */
#define PLAN_VERSION 1
/* The settings are a section with one item, under this key. */
#define PLAN_SETTINGS_KEY "cluster"

enum plan_section {
	PLAN_ALIASES,
	PLAN_ZONEGROUPS,
	PLAN_SUBSYSTEMS,
	PLAN_DDCS,
	PLAN_NAMES,
	PLAN_DRAINS,
	PLAN_SETTINGS,
	PLAN_SECTIONS
};

/* The handlers of /v1/plan. */
void plan_export(struct http_request *request);
void plan_apply(struct http_request *request);

/* document.c */

extern const char *const plan_section_names[PLAN_SECTIONS];

/*
 * A new object. It may leave out the keys that only lacks, unless that is NULL. ids, unless NULL,
 * is given the id of each subsystem port or DDC by the same key.
 */
json_t *plan_current(struct model *model, enum plan_section section, const json_t *only,
		     json_t *ids);
/* A subsystem port's key, in that buffer. */
const char *plan_port_key(struct buf *key, const struct record *record);
/* Gives wanted a new object for each section that the document has, also when it then fails. */
bool plan_read(json_t *wanted[PLAN_SETTINGS], const json_t *document, const struct model *model,
	       struct error *error);
/* Their normal form is all settings, with the present value of each that patch lacks. */
bool plan_read_settings(json_t **section, const json_t *patch, const struct settings *now,
			struct error *error);
/* Borrows from a ZoneGroup in normal form. */
struct reader plan_packed_group(const json_t *item);
/* Reads a subsystem port, which may say lax_nqn. */
bool plan_read_port(struct record_draft *draft, const json_t *item, struct error *error);

/* changes.c. Both append the items of a JSON array as text, which takes far less memory. */

/* before or after is NULL for an item that is added or removed. */
void plan_describe(struct buf *changes, enum plan_section section, const char *key, json_t *before,
		   json_t *after);
void plan_describe_action(struct buf *changes, const char *action, const char *group);
