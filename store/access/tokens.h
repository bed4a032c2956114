/* REST tokens, of which only the hashes are stored. */
#pragma once

#include "common/secret.h"
#include "store/state/state.h"

#define TOKEN_ADMIN "admin"
#define TOKEN_REFUSAL "the token is not valid, or has expired"
#define TOKEN_NAME_MAX 64
/* With room for "ldap:" or "radius:" and a person's name. */
#define TOKEN_NAME_SIZE 128

/* Each may do all that those before it may. */
enum token_role {
	ROLE_VIEWER = 1,
	ROLE_EDITOR, /* it can ask for reviews */
	ROLE_ZONING,
	ROLE_ADMIN
};
extern const struct json_word token_roles[];
/* Between a role and the number that is stored for it. The second is 0 for an unknown number. */
uint8_t tokens_role_stored(uint8_t role);
uint8_t tokens_role_of(uint64_t stored);
/* The same for a command, which fails unless the cluster knows the role. */
uint8_t tokens_read_role(const struct state *state, struct reader *in);

struct token {
	char name[TOKEN_NAME_SIZE];
	/*
	 * Whom it counts as in a review. One that was made under require_review counts as its maker
	 * until another administrator vouches for it, or anyone could be their own second person.
	 */
	char person[TOKEN_NAME_SIZE];
	uint8_t role;
	uint8_t hash[SECRET_HASH_SIZE];
	uint64_t created, expires;
	json_t *scope; /* owned; see store/state/scope.h */
};

/*
 * A lifetime runs on the cluster's clock, which no node's date can set wrong. The date of expiry is
 * for people, and for the old rule tokens_by_date.
 */
struct instant {
	uint64_t clock, wall_ms;
};

/* For a query that is joined with the deadlines, and has an instant as its first two values. */
#define TOKEN_LIVES "coalesce(deadline > ?1, expires = 0 OR expires > ?2)"

/* Whether two names may be one person's: as ada, ldap:ada, radius:ada@example.org and
 * radius:corp\ada. */
bool tokens_are_one_person(const char *a, const char *b);
/* Without the directory that a person has signed in through. It borrows from name. */
const char *tokens_plain_name(const char *name);
/* Makes or replaces the token TOKEN_ADMIN. Only while applying. */
void tokens_put_admin(struct state *state, const uint8_t hash[SECRET_HASH_SIZE]);
/* Fills in the rest from token->hash. False if it is unknown, or has expired by then. */
bool tokens_find(struct state *state, struct token *token, struct instant now);
bool tokens_is_valid(struct state *state, const uint8_t hash[SECRET_HASH_SIZE], struct instant now);
/* A new object, without the hash. */
json_t *tokens_describe(const struct token *token);
/* A new array of at most limit tokens, from the name first on, without their hashes. */
json_t *tokens_list(struct state *state, const char *first, size_t limit);

/* These are for use while applying. The first is for a token or a sign-in that is stored. */
void tokens_set_lifetime(struct state *state, const uint8_t hash[SECRET_HASH_SIZE],
			 uint64_t ttl_ms);
/* Asks for the ticks that put the passing of time on record. */
void tokens_expect(struct state *state);
/* When tokens_by_date ends: gives each what is left until its date. */
void tokens_adopt_dates(struct state *state);
/* After the clock has stood still: shortens each to what is left until its date. */
void tokens_follow_date(struct state *state);

/* A ttl_seconds of 0 is for ever. */
struct buf tokens_add_command(struct actor actor, const struct token *token, uint32_t ttl_seconds);
struct buf tokens_vouch_command(struct actor actor, const char *name);
/* With a person's name, it ends all their sign-ins. */
struct buf tokens_revoke_command(struct actor actor, const char *name);
struct buf tokens_reset_command(struct actor actor, const char *admin_token);
bool tokens_apply_add(struct state *state, struct command *command, struct outcome *outcome);
bool tokens_apply_vouch(struct state *state, struct command *command, struct outcome *outcome);
bool tokens_apply_revoke(struct state *state, struct command *command, struct outcome *outcome);
bool tokens_apply_reset(struct state *state, struct command *command, struct outcome *outcome);
