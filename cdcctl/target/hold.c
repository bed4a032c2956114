#include "cdcctl/target/hold.h"

#include <errno.h>
#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>
#include <netinet/in.h>

#include "cdcctl/target/netlink.h"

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

struct rule {
	uint32_t priority;
	struct fib_rule_port_range ports;
};

static int read_attribute(const struct nlattr *attribute, void *context)
{
	struct rule *rule = context;

	if (mnl_attr_get_type(attribute) == FRA_PRIORITY)
		rule->priority = mnl_attr_get_u32(attribute);
	else if (mnl_attr_get_type(attribute) == FRA_SPORT_RANGE)
		rule->ports = *(const struct fib_rule_port_range *)mnl_attr_get_payload(attribute);
	return MNL_CB_OK;
}

static int read_rule(const struct nlmsghdr *message, void *ports)
{
	const struct fib_rule_hdr *header = mnl_nlmsg_get_payload(message);
	struct rule rule = {0};
	char port[8];

	mnl_attr_parse(message, sizeof(*header), read_attribute, &rule);
	snprintf(port, sizeof(port), "%u", rule.ports.start);
	if (header->action == FR_ACT_BLACKHOLE && rule.priority == PRIORITY && rule.ports.start &&
	    rule.ports.start == rule.ports.end)
		json_object_set_new(ports, port, json_true());
	return MNL_CB_OK;
}

json_t *hold_list(void)
{
	struct netlink_request request;
	struct nlmsghdr *message = netlink_begin(&request, RTM_GETRULE, NLM_F_DUMP);
	json_t *ports = json_object();

	mnl_nlmsg_put_extra_header(message, sizeof(struct fib_rule_hdr));
	netlink_ask(NETLINK_ROUTE, message, read_rule, ports);
	return ports;
}
