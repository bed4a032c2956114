/*
 * Checked reading of JSON objects, on jansson. Errors carry the field and a code. A getter leaves
 * its result alone when the field is absent, so the caller sets defaults first. Strings are
 * borrowed from the object.
 */
#pragma once

#include <jansson.h>

#include "common/addr.h"
#include "common/vec.h"

/* value must be an object whose keys are all among the space-separated names. */
bool json_expect_fields(const json_t *value, const char *names, struct error *error);
bool json_require(const json_t *object, const char *name, struct error *error);
/* Refuses control characters. */
bool json_get_string(const json_t *object, const char *name, const char **out, struct error *error);
bool json_get_bool(const json_t *object, const char *name, bool *out, struct error *error);
bool json_get_array(const json_t *object, const char *name, json_t **out, struct error *error);
bool json_get_uint(const json_t *object, const char *name, uint32_t min, uint32_t max,
		   uint32_t *out, struct error *error);
bool json_get_ip(const json_t *object, const char *name, struct ip *out, struct error *error);
/* Appends the bytes of a hex string. */
bool json_get_hex(const json_t *object, const char *name, size_t max, struct buf *out,
		  struct error *error);

/* A word that stands for a number. A table of them ends with a NULL word. */
struct json_word {
	const char *word;
	uint8_t value;
};

bool json_get_word(const json_t *object, const char *name, const struct json_word *words,
		   uint8_t *out, struct error *error);

/* These return new references. */
json_t *json_of_word(const struct json_word *words, uint8_t value);
/* Takes any bytes; what is not clean text is escaped. */
json_t *json_of_text(const char *text);
/* null for IP_NONE. */
json_t *json_of_ip(const struct ip *ip);
json_t *json_of_hex(const uint8_t *bytes, size_t len);
json_t *json_of_time(uint64_t wall_ms);
json_t *json_of_u64(uint64_t value);

/* In an order that is the same on every node. The keys are borrowed. */
struct vec json_sorted_keys(json_t *object);
/* Appends value without white space. */
void json_write(struct buf *out, const json_t *value);
/* The same for an object or an array, without its brackets. */
void json_write_inside(struct buf *out, const json_t *value);
/* Whether word is one of the space-separated words. */
bool json_names_include(const char *words, const char *word);
