/* Makes the CDC's entries of a target equal to what it exports. DIM only adds, so this compares. */
#pragma once

#include "cdcctl/base/nvme_client.h"
#include "cdcctl/target/target.h"

/* All are false with the client's error set. */
bool registration_send(struct nvme_client *client, enum registration_task task,
		       const struct vec *records);
/* Appends new records for what is registered and not exported; none, if the CDC cannot tell. */
bool registration_find_stale(struct nvme_client *client, const struct target *target,
			     struct vec *stale);
