/* What an administrator chooses about a DDC, as JSON. */
#pragma once

#include "store/registry/ddcs.h"

bool ddc_json_read(struct ddc_target *target, const json_t *body, struct error *error);
/* A new object, which ddc_json_read takes back. */
json_t *ddc_json_write(const struct ddc_target *target);
/* Like ddc_json_read, but an option that the body lacks stays as target has it. */
bool ddc_json_update(struct ddc_target *target, const json_t *body, struct error *error);
