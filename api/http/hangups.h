/*
 * libmicrohttpd waits for edges, and takes a short read to mean that nothing more has come. So it
 * misses a close that arrived together with half a request, and that connection would keep its
 * place until the idle timeout. This watches for such closes and gives the library another edge.
 */
#pragma once

#include <microhttpd.h>

#include "common/error.h"

struct hangups {
	int epoll_fd;
};

bool hangups_open(struct hangups *hangups, struct error *error);
/* For MHD_OPTION_NOTIFY_CONNECTION. */
void hangups_watch(void *hangups, struct MHD_Connection *connection, void **state,
		   enum MHD_ConnectionNotificationCode what);
/* Call it after each run of the library. */
void hangups_report(struct hangups *hangups);
