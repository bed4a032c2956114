/* One check of a name and a password. It blocks, so it runs on a thread of its own. */
#pragma once

#include "common/directories.h"
#include "common/json.h"

#define PERSON_NAME_MAX 104
#define PASSWORD_MAX 256
#define SERVER_TIMEOUT_SECONDS 3

enum password_verdict {
	PASSWORD_UNCHECKED, /* no server gave one; error says why */
	PASSWORD_NO_SUCH_PERSON,
	PASSWORD_REFUSED,
	PASSWORD_ACCEPTED
};

struct attempt {
	const struct directories *directories;
	char name[PERSON_NAME_MAX + 1], password[PASSWORD_MAX + 1];
	json_t *groups; /* appended to */
	struct error error;
};

/* Each asks one server. */
enum password_verdict attempt_ldap(struct attempt *attempt, const char *uri);
enum password_verdict attempt_radius(struct attempt *attempt, const char *server);
/* Whether the URI is one that attempt_ldap can use. */
bool attempt_check_ldap_uri(const char *uri, struct error *error);
/* Appends the first line of a file to out. */
bool attempt_read_secret(const char *path, struct buf *out, struct error *error);
