/*
 * What a token is confined to. A scope is a JSON array of rules, each with "zonegroups" and perhaps
 * "subsystems": lists of shell patterns. The first also names the aliases that are the token's own.
 * NULL stands for no scope, which allows all.
 */
#pragma once

#include "common/json.h"

/* Gives rule a new object from those two fields of object, or NULL if it has neither. */
bool scope_read_rule(const json_t *object, json_t **rule, struct error *error);
bool scope_has_name(const json_t *scope, const char *name);
/* Whether a ZoneGroup or an alias of that name may have the subsystem. nqn is "" for any. */
bool scope_has_subsystem(const json_t *scope, const char *name, const char *nqn);
/* Sets the two fields in object, to the patterns of all rules. */
void scope_describe(const json_t *scope, json_t *object);
/* The text of no scope is "". The result of the second is new. */
const char *scope_format(const json_t *scope, struct buf *out);
json_t *scope_parse(const char *text);
