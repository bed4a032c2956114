#include "common/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"

__attribute__((format(printf, 2, 0))) static void begin(struct error *error, const char *format,
							va_list args)
{
	vsnprintf(error->text, sizeof(error->text), format, args);
	error->field[0] = 0;
	error->reason_at = 0;
	error->code = ERROR_GENERAL;
	error->number = 0;
}

static void append(char *text, size_t size, const char *more)
{
	size_t used = strlen(text);

	text_copy(text + used, size - used, more);
}

void error_format(struct error *error, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	begin(error, format, args);
	va_end(args);
}

void error_describe(struct error *error, enum error_code code, const char *field,
		    const char *format, ...)
{
	va_list args;

	va_start(args, format);
	begin(error, format, args);
	va_end(args);
	error->code = code;
	/* The name of an unknown field is the sender's, and may be of any length. */
	if (field)
		error_enclose(error, "%.64s", field);
}

void error_from_errno(struct error *error, const char *format, ...)
{
	int number = errno;
	va_list args;

	va_start(args, format);
	begin(error, format, args);
	va_end(args);
	error->number = number;
	append(error->text, sizeof(error->text), ": ");
	append(error->text, sizeof(error->text), strerror(number));
}

void error_enclose(struct error *error, const char *format, ...)
{
	struct error inner = *error;
	char name[sizeof(error->field)];
	va_list args;

	va_start(args, format);
	vsnprintf(name, sizeof(name), format, args);
	va_end(args);
	error_prepend(error, "%s: ", name);
	/* A path cannot hold such a name, so it will end at the object that has it. */
	if (!name[0] || strpbrk(name, " :"))
		return;
	append(error->field, sizeof(error->field), name);
	append(error->field, sizeof(error->field), inner.field[0] ? "." : "");
	append(error->field, sizeof(error->field), inner.field);
	error->reason_at =
		MIN_OF(strlen(name) + strlen(": ") + inner.reason_at, strlen(error->text));
}

void error_prepend(struct error *error, const char *format, ...)
{
	struct error inner = *error;
	va_list args;

	va_start(args, format);
	vsnprintf(error->text, sizeof(error->text), format, args);
	va_end(args);
	append(error->text, sizeof(error->text), inner.text);
	error->field[0] = 0;
	error->reason_at = 0;
}
