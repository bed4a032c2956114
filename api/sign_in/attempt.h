/* One check of a name and a password. It blocks, so it runs on a thread of its own. */
#pragma once

#include "common/addr.h"
#include "common/directories.h"
#include "common/json.h"

#define PERSON_NAME_MAX 104
#define PASSWORD_MAX 256
#define SERVER_TIMEOUT_SECONDS 3

enum password_verdict {
	PASSWORD_UNCHECKED, /* no server gave one; error says why */
	PASSWORD_NO_SUCH_PERSON,
	PASSWORD_REFUSED,
	PASSWORD_CHALLENGED, /* the server wants a second factor */
	PASSWORD_ACCEPTED
};

struct attempt {
	const struct directories *directories;
	char name[PERSON_NAME_MAX + 1], password[PASSWORD_MAX + 1];
	/* Of a RADIUS challenge: the one that is answered, and then the next one. */
	struct buf state, prompt;
	struct endpoint challenger;

	char person[PERSON_NAME_MAX + 1]; /* what the directory calls them */
	json_t *groups;			  /* appended to */
	bool lacks_groups;		  /* a search for them has failed */
	struct error error;
};

/* Each asks one server, at one of its addresses. */
enum password_verdict attempt_ldap(struct attempt *attempt, const char *uri,
				   const struct endpoint *at);
enum password_verdict attempt_radius(struct attempt *attempt, const char *server,
				     const struct endpoint *at);
/* Where that server is. False if the URI is none that attempt_ldap can use. */
bool attempt_parse_ldap_uri(struct host_port *at, const char *uri, struct error *error);
/* A new string that is equal for two spellings of one DN. */
char *attempt_fold_dn(const char *dn);
/* Appends the first line of a file to out. */
bool attempt_read_secret(const char *path, struct buf *out, struct error *error);

/* Asks the servers in turn. Returns "ldap" or "radius", for the one that has given the verdict. */
const char *attempt_run(struct attempt *attempt, enum password_verdict *verdict, bool *guessed);
