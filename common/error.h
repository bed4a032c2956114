/* The explanation of a failure, written for the person who has to act on it. */
#pragma once

#include <stdbool.h>

struct error {
	char text[768];
	int number; /* the errno behind it, or 0 */
};

__attribute__((format(printf, 2, 3))) void error_format(struct error *error, const char *format,
							...);
/* Ends the message with what errno says. */
__attribute__((format(printf, 2, 3))) void error_from_errno(struct error *error, const char *format,
							    ...);
/* Puts text in front of the message, such as the name of the enclosing field. */
__attribute__((format(printf, 2, 3))) void error_prepend(struct error *error, const char *format,
							 ...);

/* All are false, so that a function can end with "return FAIL(...)". */
#define FAIL(error, ...) (error_format(error, __VA_ARGS__), false)
#define FAIL_ERRNO(error, ...) (error_from_errno(error, __VA_ARGS__), false)
#define FAIL_IN(error, ...) (error_prepend(error, __VA_ARGS__), false)
