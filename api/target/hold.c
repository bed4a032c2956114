#include "api/target/hold.h"

#include <errno.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>
#include <netinet/in.h>

#include "api/target/netlink.h"

/* Ahead of a site's own rules, which often pick a table by the source address. */
#define PRIORITY 1

static bool change_rule(uint16_t type, uint16_t flags, uint8_t family, uint16_t port)
{
	struct netlink_request request;
	struct nlmsghdr *message = netlink_begin(&request, type, flags);
	struct fib_rule_hdr *rule = mnl_nlmsg_put_extra_header(message, sizeof(*rule));
	const struct fib_rule_port_range ports = {port, port};

	rule->family = family;
	rule->action = FR_ACT_BLACKHOLE;
	mnl_attr_put_u32(message, FRA_PRIORITY, PRIORITY);
	mnl_attr_put_u8(message, FRA_IP_PROTO, IPPROTO_TCP);
	mnl_attr_put(message, FRA_SPORT_RANGE, sizeof(ports), &ports);
	/* systemd-networkd removes every other rule that it did not make. */
	mnl_attr_put_u8(message, FRA_PROTOCOL, RTPROT_KERNEL);
	return netlink_ask(NETLINK_ROUTE, message, NULL, NULL);
}

/* A kernel without IPv6 has no rules for it, and no hosts either. */
static bool change_rules(uint16_t type, uint16_t flags, uint16_t port, int harmless)
{
	return (change_rule(type, flags, AF_INET, port) || errno == harmless) &&
	       (change_rule(type, flags, AF_INET6, port) || errno == harmless ||
		errno == EAFNOSUPPORT);
}

bool hold_port(uint16_t port, struct error *error)
{
	return change_rules(RTM_NEWRULE, NLM_F_CREATE | NLM_F_EXCL, port, EEXIST) ||
	       FAIL_ERRNO(error, "cannot hold port %u", port);
}

bool hold_release(uint16_t port, struct error *error)
{
	return change_rules(RTM_DELRULE, 0, port, ENOENT) ||
	       FAIL_ERRNO(error, "cannot release port %u", port);
}

struct search {
	uint16_t port;
	bool ours, at_port; /* of the rule at hand */
	bool found;
};

static int read_attribute(const struct nlattr *attribute, void *context)
{
	const struct fib_rule_port_range *ports = mnl_attr_get_payload(attribute);
	struct search *search = context;

	if (mnl_attr_get_type(attribute) == FRA_PRIORITY)
		search->ours = mnl_attr_get_u32(attribute) == PRIORITY;
	else if (mnl_attr_get_type(attribute) == FRA_SPORT_RANGE)
		search->at_port = ports->start == search->port && ports->end == search->port;
	return MNL_CB_OK;
}

static int read_rule(const struct nlmsghdr *message, void *context)
{
	const struct fib_rule_hdr *rule = mnl_nlmsg_get_payload(message);
	struct search *search = context;

	search->ours = search->at_port = false;
	mnl_attr_parse(message, sizeof(*rule), read_attribute, search);
	search->found |= rule->action == FR_ACT_BLACKHOLE && search->ours && search->at_port;
	return MNL_CB_OK;
}

bool hold_is_on(uint16_t port)
{
	struct netlink_request request;
	struct nlmsghdr *message = netlink_begin(&request, RTM_GETRULE, NLM_F_DUMP);
	struct search search = {port};

	mnl_nlmsg_put_extra_header(message, sizeof(struct fib_rule_hdr));
	netlink_ask(NETLINK_ROUTE, message, read_rule, &search);
	return search.found;
}
