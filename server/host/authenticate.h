/* The host's side of DH-HMAC-CHAP, between Connect and the enabling of the controller. */
#pragma once

#include "server/host/host.h"

/* Ends with done, or with host_fail. */
void authenticate_start(struct host *host, void (*done)(struct host *host));
