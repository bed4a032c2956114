/* One of cdcctl's commands, and one run of it. */
#pragma once

#include <limits.h>

#include "cdcctl/base/client.h"

struct invocation;

struct ctl_command {
	const char *words;
	/* Capitals are arguments; [brackets] are optional, and ... repeats. */
	const char *arguments;
	const char *options; /* those that it takes besides the global ones */
	const char *method;
	const char *path; /* $1 and $2 are arguments */
	/* Sets the invocation's body or query, or another command. May be NULL. */
	bool (*prepare)(struct invocation *invocation, struct error *error);
	/* How the answer is shown: by this function, else as a table. Without either, a GET is
	 * streamed. */
	void (*print)(const json_t *answer);
	const char *columns;
	const char *help;
	/* Replaces all of the above from method on. */
	bool (*run)(struct invocation *invocation, struct error *error);
	/* Rewrites the error for a refused request in the user's terms. May be NULL. */
	void (*explain)(const struct invocation *invocation, const json_t *problem,
			struct error *error);
	/* Fails for an answer that is bad news, once it is shown; sets the refusal. May be NULL. */
	bool (*judge)(struct invocation *invocation, const json_t *answer, struct error *error);
	bool anonymous; /* it needs no token */
	bool literal;	/* its output has NQNs, never names */
};

struct invocation {
	const struct ctl_command *command;
	struct client client;
	char **arguments;
	size_t count;
	json_t *options; /* strings by name; "true" for a switch */
	json_t *query;
	json_t *body;
	json_t *notes;	  /* from prepare, for explain */
	json_t *labels;	  /* from prepare: by field, the argument that it was made from */
	json_t *resolved; /* holds the arguments that were names */
	char read_etag[ETAG_TEXT_MAX]; /* of what prepare has read; if that changes, it runs again
					*/
	bool create_only;
	bool confirmed; /* by a person who saw its preview */
};

/* Ends with a command whose words are NULL. */
extern const struct ctl_command ctl_commands[];

static inline const char *invocation_option(const struct invocation *invocation, const char *name)
{
	return json_string_value(json_object_get(invocation->options, name));
}

/* Makes the command's request and shows its answer. */
bool invocation_run(struct invocation *invocation, struct error *error);

/* These need no token. All but the first two are in cdcctl/agent/. */
bool discover_run(struct invocation *invocation, struct error *error);
bool kickstart_run(struct invocation *invocation, struct error *error);
bool register_run(struct invocation *invocation, struct error *error);
bool agent_run(struct invocation *invocation, struct error *error);
bool agent_export_run(struct invocation *invocation, struct error *error);
bool agent_hold_run(struct invocation *invocation, struct error *error);
bool agent_restore_run(struct invocation *invocation, struct error *error);
bool agent_forget_run(struct invocation *invocation, struct error *error);

/* Where a sign-in's token is kept. Returns out. */
const char *login_token_file(char out[PATH_MAX]);
bool login_run(struct invocation *invocation, struct error *error);
bool logout_run(struct invocation *invocation, struct error *error);
bool adopt_run(struct invocation *invocation, struct error *error);
bool compare_run(struct invocation *invocation, struct error *error);
bool backup_run(struct invocation *invocation, struct error *error);
bool bundle_run(struct invocation *invocation, struct error *error);
bool drill_run(struct invocation *invocation, struct error *error);
