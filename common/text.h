/* Text in fixed-width fields, numbers and hex, and text that cannot be trusted. */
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

#define NO_BREAK_SPACE "\xc2\xa0"

/* Valid UTF-8 without control characters. */
bool text_is_clean(const char *text);
/* Printable ASCII only. */
bool text_is_ascii(const char *text);
/* Like these two, with an error that names the first character at fault. */
bool text_check_clean(const char *text, struct error *error);
bool text_check_ascii(const char *text, struct error *error);
#define CHARACTER_NAME_SIZE 48
/* Such as "a tab (U+0009)", for the character at text. Returns out. */
const char *text_name_character(char out[CHARACTER_NAME_SIZE], const char *text);
/* The length of the space, line break or invisible character at text, or 0. */
size_t text_blank_len(const char *text);
/* Appends text with control characters and invalid UTF-8 written as \xNN. */
void text_escape(struct buf *out, const char *text);

/*
 * Turns what a person saved as UTF-8 or UTF-16 into UTF-8 with LF line ends, and blanks a Markdown
 * fence around it. Lines keep their numbers.
 */
bool text_decode(struct buf *text, struct error *error);
/* The number of the line that this offset is in. */
size_t text_line_at(const char *text, size_t offset);

/* Decimal digits and nothing else, up to max. */
bool text_to_u64(const char *text, uint64_t max, uint64_t *value);
void text_append_hex(struct buf *out, const uint8_t *bytes, size_t len);
/* Appends the bytes that text spells; false if it is not whole hex bytes. */
bool text_parse_hex(struct buf *out, const char *text);

#define UUID_TEXT_SIZE 37
void text_from_uuid(char out[UUID_TEXT_SIZE], const uint8_t uuid[16]);

#define TIME_TEXT_SIZE 32
/* RFC 3339 in UTC, from milliseconds since 1970. */
void text_from_time(char out[TIME_TEXT_SIZE], uint64_t ms);
