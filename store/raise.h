/* Raising the feature level, and what that converts in the stored state. */
#pragma once

#include "store/model.h"

/*
 * A step of one level is refused if a node has announced that it cannot follow. A leap from below
 * LEVEL_MIN waits for nobody: it begins a new log, or leaves behind nodes that are refused anyway.
 */
struct buf raise_command(unsigned level);
bool raise_apply(struct model *model, struct command *command, struct outcome *outcome);
