/* NVMe Qualified Names (Base specification 2.0, section 4.5). */
#pragma once

#include "common/error.h"
#include "common/mem.h"

#define NQN_MAX 223
#define NQN_SIZE (NQN_MAX + 1)
#define NQN_DISCOVERY "nqn.2014-08.org.nvmexpress.discovery"

/* Accepts any name that fits and is clean text: Linux targets use names that are not NQNs. */
bool nqn_check(const char *name, struct error *error);
/* Whether the name starts like nqn.YYYY-MM.domain. */
bool nqn_is_well_formed(const char *name);
/* Reads a padded field of up to 256 bytes; false unless nqn_check accepts its content. */
bool nqn_from_field(char out[NQN_SIZE], const uint8_t *field, size_t width);
/* A new name in the UUID form. */
void nqn_generate(char out[NQN_SIZE]);
