/* The explanation of a failure: a text for the person who has to act, a field and a code. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* The causes that a client of REST can tell apart by more than the status. */
enum error_code {
	ERROR_GENERAL,
	ERROR_MISSING_FIELD,
	ERROR_UNKNOWN_FIELD,
	ERROR_WRONG_TYPE,
	ERROR_NOT_AN_NQN,
	ERROR_NEEDS_CODE,
	ERROR_NEEDS_FORCE,
	ERROR_NEEDS_REVIEW,
	ERROR_NEEDS_APPROVAL,
	ERROR_NEEDS_UPGRADE,
	ERROR_LOCK_ENDED,
	ERROR_CODES
};

struct error {
	char text[768];
	char field[160];  /* the place in the input, such as zones[0].name; or empty */
	size_t reason_at; /* where text goes on after naming the field */
	enum error_code code;
	int number; /* the errno behind it, or 0 */
};

__attribute__((format(printf, 2, 3))) void error_format(struct error *error, const char *format,
							...);
/* The same with a code and, unless it is NULL, a field. The text then starts with "field: ". */
__attribute__((format(printf, 4, 5))) void error_describe(struct error *error, enum error_code code,
							  const char *field, const char *format,
							  ...);
/* Ends the message with what errno says. */
__attribute__((format(printf, 2, 3))) void error_from_errno(struct error *error, const char *format,
							    ...);
/* Says which field the failure is in. Call it on the way out, once for each enclosing field. */
__attribute__((format(printf, 2, 3))) void error_enclose(struct error *error, const char *format,
							 ...);
/* Puts prose in front of the text. The field is dropped, because its path would be incomplete. */
__attribute__((format(printf, 2, 3))) void error_prepend(struct error *error, const char *format,
							 ...);

/* All are false, so that a function can end with "return FAIL(...)". */
#define FAIL(error, ...) (error_format(error, __VA_ARGS__), false)
#define FAIL_AS(error, code, field, ...) (error_describe(error, code, field, __VA_ARGS__), false)
#define FAIL_AT(error, field, ...) FAIL_AS(error, ERROR_GENERAL, field, __VA_ARGS__)
#define FAIL_ERRNO(error, ...) (error_from_errno(error, __VA_ARGS__), false)
#define FAIL_IN_FIELD(error, ...) (error_enclose(error, __VA_ARGS__), false)
#define FAIL_IN(error, ...) (error_prepend(error, __VA_ARGS__), false)
