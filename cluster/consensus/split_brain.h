/*
 * A sole voter needs nobody's consent, so one that only believes it is alone would be a second
 * cluster, with an old or an empty page. That is a founder that was wiped, or put back from an
 * early copy. Its real cluster keeps dialling it, so a sole voter listens for a moment before it
 * begins.
 */
#pragma once

#include "cluster/consensus/thread.h"

/* When the thread starts. */
void split_brain_listen(struct consensus *consensus);
/* Once a turn: whether the node is still listening. */
bool split_brain_holds(struct consensus *consensus);
/* Does not return if the caller shows that this node's directory is an old copy. */
void split_brain_check_caller(struct consensus *consensus, const struct hello *hello);
