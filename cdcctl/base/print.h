/* cdcctl's output for people. Text from the network is escaped, so it cannot steer a terminal. */
#pragma once

#include "common/json.h"

void print_json(const json_t *value);
/* Appends a value as one cell: lists with commas, nothing as a dash. */
void print_cell(struct buf *out, const json_t *value);
/*
 * columns are field names with spaces between them. rows is an array, or one object. A column
 * "=nqn" is never replaced by a name; "name" then has it.
 */
void print_table(const json_t *rows, const char *columns);
/* The same, but only the first columns are padded. */
void print_ragged_table(const json_t *rows, const char *columns, size_t padded);
/* Prints format with each {field} replaced by that cell of object, and a line end. */
void print_line(FILE *to, const char *format, const json_t *object);
/* The same for each item. For an item that is no object, {it} stands for the item itself. */
void print_each(FILE *to, const json_t *array, const char *format);
/* Prints a line that was made of cells, and frees it. */
void print_end(FILE *to, struct buf *line);
void print_fields(const json_t *object);

/* Takes by_nqn: items of /v1/names by NQN, or NULL. Cells then have names in place of NQNs. */
void print_use_names(json_t *by_nqn);
/* Exchanges the names that are in use. */
json_t *print_swap_names(json_t *by_nqn);
/* The next word of text that starts like an NQN, or NULL. */
const char *print_next_nqn(const char *text, size_t *len);
