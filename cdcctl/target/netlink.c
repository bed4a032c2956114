#include "cdcctl/target/netlink.h"

#include <errno.h>

#include "common/mem.h"

struct nlmsghdr *netlink_begin(struct netlink_request *request, uint16_t type, uint16_t flags)
{
	*request = (struct netlink_request){0};

	struct nlmsghdr *message = mnl_nlmsg_put_header(request->room);
	message->nlmsg_type = type;
	message->nlmsg_flags =
		NLM_F_REQUEST | flags | ((flags & NLM_F_DUMP) == NLM_F_DUMP ? 0 : NLM_F_ACK);
	return message;
}

/* libmnl's own handler takes a dump that the kernel gave up on for an empty one. */
static int take_end(const struct nlmsghdr *message, void *unused)
{
	const int *status = mnl_nlmsg_get_payload(message);

	if (mnl_nlmsg_get_payload_len(message) < sizeof(*status) || *status == 0)
		return MNL_CB_STOP;
	errno = abs(*status);
	return MNL_CB_ERROR;
}

bool netlink_ask(int bus, const struct nlmsghdr *message, mnl_cb_t each, void *context)
{
	mnl_cb_t ends[] = {[NLMSG_ERROR] = take_end, [NLMSG_DONE] = take_end};
	struct mnl_socket *socket = mnl_socket_open2(bus, SOCK_CLOEXEC);
	_Alignas(struct nlmsghdr) char answer[32 * KIB];
	int status = socket && mnl_socket_sendto(socket, message, message->nlmsg_len) >= 0
			     ? MNL_CB_OK
			     : MNL_CB_ERROR;

	while (status == MNL_CB_OK) {
		ssize_t len = mnl_socket_recvfrom(socket, answer, sizeof(answer));

		status = len < 0 ? MNL_CB_ERROR
				 : mnl_cb_run2(answer, (size_t)len, 0, 0, each, context, ends,
					       ARRAY_LEN(ends));
	}

	int cause = errno;
	if (socket)
		mnl_socket_close(socket);
	errno = cause;
	return status == MNL_CB_STOP;
}
