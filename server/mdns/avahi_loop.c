#include "server/mdns/avahi_loop.h"

#include <avahi-common/timeval.h>
#include <fcntl.h>
#include <unistd.h>

#include "common/stream.h"

/* D-Bus has two watches on one descriptor, and libuv allows one. So each polls a duplicate. */
struct AvahiWatch {
	uv_poll_t poll;
	int fd, duplicate;
	AvahiWatchEvent happened;
	AvahiWatchCallback run;
	void *context;
};

struct AvahiTimeout {
	uv_timer_t timer;
	AvahiTimeoutCallback run;
	void *context;
};

static void on_poll(uv_poll_t *poll, int status, int events)
{
	AvahiWatch *watch = CONTAINER_OF(poll, AvahiWatch, poll);

	watch->happened = (status < 0 ? AVAHI_WATCH_ERR | AVAHI_WATCH_HUP : 0) |
			  (events & UV_READABLE ? AVAHI_WATCH_IN : 0) |
			  (events & UV_WRITABLE ? AVAHI_WATCH_OUT : 0);
	watch->run(watch, watch->fd, watch->happened, watch->context);
}

static void watch_update(AvahiWatch *watch, AvahiWatchEvent wanted)
{
	uv_poll_start(&watch->poll,
		      (wanted & AVAHI_WATCH_IN ? UV_READABLE : 0) |
			      (wanted & AVAHI_WATCH_OUT ? UV_WRITABLE : 0),
		      on_poll);
}

static AvahiWatch *watch_new(const AvahiPoll *adapter, int fd, AvahiWatchEvent wanted,
			     AvahiWatchCallback run, void *context)
{
	int duplicate = fcntl(fd, F_DUPFD_CLOEXEC, 0);

	if (duplicate < 0)
		return NULL;
	AvahiWatch *watch = mem_alloc(sizeof(*watch));
	*watch = (AvahiWatch){.fd = fd, .duplicate = duplicate, .run = run, .context = context};
	uv_poll_init(adapter->userdata, &watch->poll, duplicate);
	watch_update(watch, wanted);
	return watch;
}

static AvahiWatchEvent watch_events(AvahiWatch *watch)
{
	return watch->happened;
}

static void watch_free(AvahiWatch *watch)
{
	uv_close((uv_handle_t *)&watch->poll, stream_free_handle);
	close(watch->duplicate);
}

static void on_timer(uv_timer_t *timer)
{
	AvahiTimeout *timeout = CONTAINER_OF(timer, AvahiTimeout, timer);

	timeout->run(timeout, timeout->context);
}

static void timeout_update(AvahiTimeout *timeout, const struct timeval *when)
{
	AvahiUsec left = when && when->tv_sec ? -avahi_age(when) : 0;

	if (when)
		uv_timer_start(&timeout->timer, on_timer, (uint64_t)MAX_OF(left, 0) / 1000, 0);
	else
		uv_timer_stop(&timeout->timer);
}

static AvahiTimeout *timeout_new(const AvahiPoll *adapter, const struct timeval *when,
				 AvahiTimeoutCallback run, void *context)
{
	AvahiTimeout *timeout = mem_alloc(sizeof(*timeout));

	timeout->run = run;
	timeout->context = context;
	uv_timer_init(adapter->userdata, &timeout->timer);
	timeout_update(timeout, when);
	return timeout;
}

static void timeout_free(AvahiTimeout *timeout)
{
	uv_close((uv_handle_t *)&timeout->timer, stream_free_handle);
}

AvahiPoll avahi_loop_adapter(uv_loop_t *loop)
{
	return (AvahiPoll){loop,       watch_new,   watch_update,   watch_events,
			   watch_free, timeout_new, timeout_update, timeout_free};
}
