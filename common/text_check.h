/*
 * Text that cannot be trusted. Replicated commands are checked with these, so what they accept must
 * never change.
 */
#pragma once

#include "common/buf.h"
#include "common/error.h"

/* Valid UTF-8 without control characters. */
bool text_is_clean(const char *text);
/* Printable ASCII only. */
bool text_is_ascii(const char *text);
/* Like these two, with an error that names the first character at fault. */
bool text_check_clean(const char *text, struct error *error);
bool text_check_ascii(const char *text, struct error *error);
/* Appends text with control characters and invalid UTF-8 written as \xNN. */
void text_escape(struct buf *out, const char *text);
/* Appends text as one argument of a command, which no shell expands and no program takes for an
 * option. */
void text_shell_word(struct buf *out, const char *text);
