/* The node's part in changing the secrets that it keeps in files. */
#pragma once

#include "cluster/cluster.h"

/* Does what is due on the disk. Returns the command that reports it, or an empty buffer. */
struct buf secrets_advance(struct cluster *cluster);
/* Call it when such a command has been applied. */
void secrets_reported(struct cluster *cluster);
