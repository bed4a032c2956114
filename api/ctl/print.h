/* cdcctl's output for people. Text from the network is escaped, so it cannot steer a terminal. */
#pragma once

#include "common/json.h"

void print_json(const json_t *value);
/* Appends a value as one cell: lists with commas, nothing as a dash. */
void print_cell(struct buf *out, const json_t *value);
/* columns are field names with spaces between them. rows is an array, or one object. */
void print_table(const json_t *rows, const char *columns);
/* Prints format with each {field} replaced by that cell of object, and a line end. */
void print_line(FILE *to, const char *format, const json_t *object);

void print_fields(const json_t *object);
void print_status(const json_t *cluster);
/* A ZoneGroup, a zone or an alias. */
void print_zones(const json_t *object);
void print_preview(const json_t *preview);
void print_view(const json_t *view);
void print_changes(const json_t *answer);
