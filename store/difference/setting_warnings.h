/* What a person should know of a staged change to the settings, beside its paths. */
#pragma once

#include "store/difference/difference.h"

void setting_warnings_add(const struct views *views, const struct baseline *since,
			  struct edit_log *edits);
