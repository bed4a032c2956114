/*
 * Keeps TCP ports silent while a target is set up. Linux gives a disk up at the first reconnect
 * that is refused, but goes on dialling a port that does not answer.
 *
 * A hold is a routing rule that drops what the port sends. Unlike a firewall's rule it needs no
 * module, and no firewall flushes it as it starts. It ends with a reboot.
 */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "common/error.h"

/* Both need CAP_NET_ADMIN, and may be repeated. */
bool hold_port(uint16_t port, struct error *error);
bool hold_release(uint16_t port, struct error *error);
/* A new set of the ports that are held, in decimal. */
json_t *hold_list(void);
