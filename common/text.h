/* Strings in fixed-width fields and buffers, and numbers, UUIDs and times as text. */
#pragma once

#include "common/buf.h"
#include "common/error.h"

/* Copies a field up to its first NUL, without surrounding spaces. out holds width + 1 bytes. */
void text_from_field(char *out, const uint8_t *field, size_t width);
/* Writes text, then pad up to width. */
void text_to_field(uint8_t *field, size_t width, const char *text, char pad);
/* Copies as much as fits, always with a terminator. */
void text_copy(char *out, size_t size, const char *text);
/* The same, with ASCII letters in lower case. */
void text_copy_lower(char *out, size_t size, const char *text);

/* Decimal digits and nothing else, up to max. */
bool text_to_u64(const char *text, uint64_t max, uint64_t *value);

#define UUID_TEXT_SIZE 37
void text_from_uuid(char out[UUID_TEXT_SIZE], const uint8_t uuid[16]);

#define TIME_TEXT_SIZE 32
/* RFC 3339 in UTC, from milliseconds since 1970. */
void text_from_time(char out[TIME_TEXT_SIZE], uint64_t ms);
