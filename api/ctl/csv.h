/* A ZoneGroup as a spreadsheet, with one member a row. */
#pragma once

#include "api/ctl/command.h"

/* The zone, the fields of a member, and the zone's properties. */
#define CSV_COLUMNS 13
extern const char *const csv_columns[CSV_COLUMNS];
/* A spreadsheet could take a cell that starts so for a formula. An apostrophe in front stops that.
 */
#define CSV_GUARDED "=+-@\t\r'"

void csv_print(const json_t *group);
/* Reads the file that is the last argument into the invocation's body. */
bool csv_prepare(struct invocation *invocation, struct error *error);
/* Names the line that a refusal is about. */
void csv_explain(const struct invocation *invocation, const json_t *problem, struct error *error);
