/* Random values, and the hashes under which secrets are stored. */
#pragma once

#include "common/mem.h"

#define SECRET_HASH_SIZE 32
#define SECRET_TEXT_SIZE 65

void secret_random(void *out, size_t len);
/* Between 1 and 2^63 - 1, so that it fits SQLite's and JSON's signed integers. */
uint64_t secret_random_id(void);
/* 256 random bits in hex. */
void secret_generate(char out[SECRET_TEXT_SIZE]);
/* SHA-256. */
void secret_hash(uint8_t out[SECRET_HASH_SIZE], const char *text);
