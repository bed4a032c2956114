/* A ZoneGroup as a spreadsheet, with one member a row. */
#pragma once

#include "cdcctl/base/command.h"

void csv_print(const json_t *group);
/* Reads the file that is the last argument into the invocation's body. */
bool csv_prepare(struct invocation *invocation, struct error *error);
/* Names the line that a refusal is about. */
void csv_explain(const struct invocation *invocation, const json_t *problem, struct error *error);
