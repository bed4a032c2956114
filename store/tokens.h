/* REST tokens, of which only the hashes are stored. */
#pragma once

#include "common/secret.h"
#include "store/model.h"

#define TOKEN_ADMIN "admin"
#define TOKEN_NAME_SIZE 65

void tokens_put(struct model *model, const char *name, const uint8_t hash[SECRET_HASH_SIZE]);
/* Gives the token's name, if it is one. */
bool tokens_check(struct model *model, const char *token, char name[TOKEN_NAME_SIZE]);
