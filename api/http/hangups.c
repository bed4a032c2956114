#include "api/http/hangups.h"

#include <errno.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>

#include "common/mem.h"

/* As many as there can be REST connections. */
#define EVENTS_MAX 512

bool hangups_open(struct hangups *hangups, struct error *error)
{
	hangups->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	return hangups->epoll_fd >= 0 ||
	       FAIL(error, "cannot watch REST connections: %s", strerror(errno));
}

/* A socket leaves the set by itself when it is closed. */
void hangups_watch(void *hangups, struct MHD_Connection *connection, void **state,
		   enum MHD_ConnectionNotificationCode what)
{
	if (what != MHD_CONNECTION_NOTIFY_STARTED)
		return;
	int fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
	epoll_ctl(((struct hangups *)hangups)->epoll_fd, EPOLL_CTL_ADD, fd,
		  &(struct epoll_event){.events = EPOLLRDHUP, .data.fd = fd});
}

void hangups_report(struct hangups *hangups)
{
	struct epoll_event events[EVENTS_MAX];
	int count = epoll_wait(hangups->epoll_fd, events, EVENTS_MAX, 0);

	for (int i = 0; i < count; i++) {
		int fd = events[i].data.fd, unread = 0;

		/* The edge would be spent on those bytes. */
		if (ioctl(fd, FIONREAD, &unread) == 0 && unread > 0)
			continue;
		/* This wakes all that wait on the socket, and an answer can still be sent. */
		shutdown(fd, SHUT_RD);
		epoll_ctl(hangups->epoll_fd, EPOLL_CTL_DEL, fd, NULL);
	}
}
