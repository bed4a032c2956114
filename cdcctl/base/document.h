/* A file that a person wrote, as a request's body. What is wrong in it is told with its line. */
#pragma once

#include "cdcctl/base/command.h"

/* The file of --hosts, or else the last argument, for messages. */
const char *document_name(const struct invocation *invocation);
/* Fills the empty text with that file, as text_decode leaves it and without a Markdown fence. */
bool document_read(const struct invocation *invocation, struct buf *text, struct error *error);
/* To standard error. */
__attribute__((format(printf, 3, 4))) void document_warn(const char *name, size_t line,
							 const char *format, ...);

enum nqn_doubt {
	NQN_PLAUSIBLE, /* also other text, of which only the server knows whether it is a name */
	NQN_ODD,
	NQN_MISTAKEN
};

/* Says in why what a slip of the hand or the clipboard may have made of an NQN. */
enum nqn_doubt document_doubt_nqn(const char *text, struct error *why);

/* For a command whose file is JSON. */
bool document_prepare(struct invocation *invocation, struct error *error);
void document_explain(const struct invocation *invocation, const json_t *problem,
		      struct error *error);
