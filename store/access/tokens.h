/* REST tokens, of which only the hashes are stored. */
#pragma once

#include "common/secret.h"
#include "store/state/state.h"

#define TOKEN_ADMIN "admin"
#define TOKEN_NAME_MAX 64
/* With room for "ldap:" or "radius:" and a person's name. */
#define TOKEN_NAME_SIZE 128

/* Each may do all that those before it may. The numbers are stored. */
enum token_role {
	ROLE_VIEWER = 1,
	ROLE_ZONING = 2,
	ROLE_ADMIN = 3
};
extern const struct json_word token_roles[];

struct token {
	char name[TOKEN_NAME_SIZE];
	uint8_t role;
	uint8_t hash[SECRET_HASH_SIZE];
	uint64_t created, expires;
	json_t *scope; /* owned; see store/state/scope.h */
};

/* Makes or replaces the token TOKEN_ADMIN. Only while applying. */
void tokens_put_admin(struct state *state, const uint8_t hash[SECRET_HASH_SIZE]);
/* Fills in the rest from token->hash. False if it is unknown, or has expired by that date. */
bool tokens_find(struct state *state, struct token *token, uint64_t wall_ms);
bool tokens_is_valid(struct state *state, const uint8_t hash[SECRET_HASH_SIZE], uint64_t wall_ms);
/* A new object, without the hash. */
json_t *tokens_describe(const struct token *token);
/* A new array of at most limit tokens, from the name first on, without their hashes. */
json_t *tokens_list(struct state *state, const char *first, size_t limit);

/* A ttl_seconds of 0 is for ever. */
struct buf tokens_add_command(struct actor actor, const struct token *token, uint32_t ttl_seconds);
/* With a person's name, it ends all their sign-ins. */
struct buf tokens_revoke_command(struct actor actor, const char *name);
struct buf tokens_reset_command(struct actor actor, const char *admin_token);
bool tokens_apply_add(struct state *state, struct command *command, struct outcome *outcome);
bool tokens_apply_revoke(struct state *state, struct command *command, struct outcome *outcome);
bool tokens_apply_reset(struct state *state, struct command *command, struct outcome *outcome);
