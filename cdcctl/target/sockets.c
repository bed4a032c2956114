#include "cdcctl/target/sockets.h"

#include <errno.h>
#include <linux/sock_diag.h>
#include <netinet/tcp.h>

#include "cdcctl/target/netlink.h"

static struct inet_diag_req_v2 *put_question(struct nlmsghdr *message, uint8_t family)
{
	struct inet_diag_req_v2 *question = mnl_nlmsg_put_extra_header(message, sizeof(*question));

	question->sdiag_family = family;
	question->sdiag_protocol = IPPROTO_TCP;
	question->idiag_states = 1U << TCP_ESTABLISHED;
	return question;
}

static int take_socket(const struct nlmsghdr *message, void *sockets)
{
	const struct inet_diag_msg *it = mnl_nlmsg_get_payload(message);
	uint8_t family = it->idiag_family == AF_INET ? IP_V4 : IP_V6;
	const struct tcp_socket socket = {{ip_from_bytes(family, (const uint8_t *)it->id.idiag_src),
					   ntohs(it->id.idiag_sport)},
					  ip_from_bytes(family, (const uint8_t *)it->id.idiag_dst),
					  it->idiag_family,
					  it->id};

	buf_append(sockets, &socket, sizeof(socket));
	return MNL_CB_OK;
}

static bool list_family(uint8_t family, struct buf *sockets)
{
	struct netlink_request request;
	struct nlmsghdr *message = netlink_begin(&request, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP);

	put_question(message, family);
	return netlink_ask(NETLINK_SOCK_DIAG, message, take_socket, sockets);
}

bool sockets_list(struct buf *sockets, struct error *error)
{
	return (list_family(AF_INET, sockets) && list_family(AF_INET6, sockets)) ||
	       FAIL_ERRNO(error, "cannot list connections, which needs the module tcp_diag");
}

bool sockets_end(const struct tcp_socket *socket, struct error *error)
{
	struct netlink_request request;
	struct nlmsghdr *message = netlink_begin(&request, SOCK_DESTROY, 0);

	put_question(message, socket->family)->id = socket->id;
	return netlink_ask(NETLINK_SOCK_DIAG, message, NULL, NULL) || errno == ENOENT ||
	       errno == ESTALE ||
	       FAIL_ERRNO(error, "cannot end a connection, which needs CAP_NET_ADMIN and a kernel "
				 "with INET_DIAG_DESTROY");
}
