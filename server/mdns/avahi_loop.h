/* Lets avahi-client run on a libuv loop. */
#pragma once

#include <avahi-common/watch.h>
#include <uv.h>

AvahiPoll avahi_loop_adapter(uv_loop_t *loop);
