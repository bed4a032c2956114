/* Finds the paths of a staged change that must be withheld until an agent admits their hosts. */
#pragma once

#include "store/difference/difference.h"

/* For a change that will be committed. It takes a revision of its own, and may yield. */
void new_paths_withhold(struct views *views, const struct baseline *since);
