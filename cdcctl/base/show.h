/* How cdcctl shows the answers that are more than a table. */
#pragma once

#include "cdcctl/base/print.h"

void show_status(const json_t *cluster);
/* A ZoneGroup, a zone or an alias. */
void show_zones(const json_t *object);
void show_preview(const json_t *preview);
/* The same without its last lines, for a change that may yet be made. */
void show_effect(const json_t *preview);
/* The answer to a plan. */
void show_changes(const json_t *answer);
/* Whole while it is open, and its fate once it is not. */
void show_review(const json_t *review);
void show_difference(const json_t *difference);

void show_view(const json_t *view);
void show_who_sees(const json_t *answer);
void show_registrants(const json_t *answer);
void show_agent(const json_t *agent);
void show_doctor(const json_t *diagnosis);

/* One line for each record. */
void show_timeline(const json_t *timeline);
void show_audit(const json_t *list);
/* A record, or a list of them, with edits and paths. */
void show_audit_details(const json_t *answer);
