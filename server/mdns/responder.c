#include "server/mdns/responder.h"

#include <avahi-common/alternative.h>
#include <avahi-common/error.h>
#include <avahi-common/malloc.h>
#include <strings.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/net.h"
#include "common/text.h"

#define SERVICE "_nvme-disc._tcp"
#define CDC_SUBTYPE "_cdc._sub." SERVICE
#define PULL_SUBTYPE "_ddcpull._sub." SERVICE
#define RETRY_MS 1000
#define RESOLVING_MAX 256
#define HOST_SIZE 72

void responder_close(struct responder *responder)
{
	if (responder->client)
		avahi_client_free(responder->client);
	responder->client = NULL;
	responder->group = NULL;
	responder->cdcs = responder->ddcs = NULL;
	responder->resolving = 0;
	responder->published = responder->broken = false;
}

static void give_up(struct responder *responder, int error)
{
	if (!responder->complained)
		log_info("no mDNS until avahi-daemon can be reached: %s", avahi_strerror(error));
	responder->complained = responder->broken = true;
	responder->retry_ms = clock_steady_ms() + RETRY_MS;
}

static void take_another_name(struct responder *responder)
{
	char *next = mem_check(avahi_alternative_service_name(responder->name));

	log_warn("the mDNS name '%s' is taken; using '%s'", responder->name, next);
	text_copy(responder->name, sizeof(responder->name), next);
	avahi_free(next);
	responder->published = false;
}

static void on_group(AvahiEntryGroup *group, AvahiEntryGroupState state, void *context)
{
	struct responder *responder = context;

	if (state == AVAHI_ENTRY_GROUP_ESTABLISHED)
		log_info("published '%s' by mDNS", responder->name);
	else if (state == AVAHI_ENTRY_GROUP_COLLISION)
		take_another_name(responder);
	else if (state == AVAHI_ENTRY_GROUP_FAILURE)
		give_up(responder, avahi_client_errno(responder->client));
}

/*
 * The machine's own name stands for all its addresses. A port that listens on one of them needs a
 * name that stands for that one alone.
 */
static int add_host(struct responder *responder, AvahiIfIndex interface, const struct endpoint *at,
		    char host[HOST_SIZE])
{
	char ip[IP_TEXT_SIZE];
	AvahiAddress address;

	avahi_address_parse(ip_format(&at->ip, ip), AVAHI_PROTO_UNSPEC, &address);
	for (char *it = ip; (it = strpbrk(it, ".:"));)
		*it = '-';
	snprintf(host, HOST_SIZE, "cdcd-%s-%u.local", ip, at->port);
	return avahi_entry_group_add_address(responder->group, interface, address.proto,
					     AVAHI_PUBLISH_NO_REVERSE, host, &address);
}

/* Only where a host that hears the record can also reach the port. */
static int add_port(struct responder *responder, const struct port *port, bool first)
{
	const struct ip *ip = &port->endpoint.ip;
	AvahiIfIndex interface =
		ip_is_wildcard(ip) ? AVAHI_IF_UNSPEC : (int)net_interface_of(ip, false);
	AvahiProtocol protocol = ip->family == IP_V4 ? AVAHI_PROTO_INET : AVAHI_PROTO_INET6;
	char name[sizeof(responder->name)], address[ENDPOINT_TEXT_SIZE], nqn[NQN_SIZE + 4];
	struct buf text = {0};

	if (port->dual_stack)
		protocol = AVAHI_PROTO_UNSPEC;
	buf_printf(&text, "%s %s", responder->name, endpoint_format(&port->endpoint, address));
	text_copy(name, sizeof(name), first ? responder->name : buf_text(&text));
	buf_free(&text);
	snprintf(nqn, sizeof(nqn), "nqn=%s", responder->wishes.nqn);
	char host[HOST_SIZE] = "";
	int status = ip_is_wildcard(ip) ? 0 : add_host(responder, interface, &port->endpoint, host);
	if (status >= 0)
		status = avahi_entry_group_add_service(responder->group, interface, protocol, 0,
						       name, SERVICE, NULL, host[0] ? host : NULL,
						       port->endpoint.port, "p=tcp", nqn, NULL);
	return status < 0 ? status
			  : avahi_entry_group_add_service_subtype(responder->group, interface,
								  protocol, 0, name, SERVICE, NULL,
								  CDC_SUBTYPE);
}

static bool is_reachable(const struct port *port)
{
	const struct ip *ip = &port->endpoint.ip;

	return !ip_is_loopback(ip) && (ip_is_wildcard(ip) || net_interface_of(ip, false));
}

static void publish(struct responder *responder, bool wanted)
{
	const struct listener *listener = responder->listener;
	size_t added = 0;

	if (responder->published == wanted)
		return;
	if (!responder->group)
		responder->group = avahi_entry_group_new(responder->client, on_group, responder);
	int status = responder->group ? avahi_entry_group_reset(responder->group)
				      : avahi_client_errno(responder->client);
	for (size_t i = 0; wanted && status >= 0 && i < listener->options.count; i++)
		if (is_reachable(&listener->ports[i]))
			status = add_port(responder, &listener->ports[i], added++ == 0);
	if (status >= 0 && added)
		status = avahi_entry_group_commit(responder->group);
	responder->published = wanted;
	if (status == AVAHI_ERR_COLLISION)
		take_another_name(responder);
	else if (status < 0)
		give_up(responder, status);
}

/* Whether the TXT record has that key, in either case, with that value. */
static bool says(AvahiStringList *txt, const char *key, const char *expected)
{
	AvahiStringList *item = avahi_string_list_find(txt, key);
	char *value = NULL;

	if (item)
		avahi_string_list_get_pair(item, NULL, &value, NULL);
	bool same = value && strcasecmp(value, expected) == 0;
	avahi_free(value);
	return same;
}

static struct endpoint endpoint_of(const AvahiAddress *address, uint16_t port)
{
	return (struct endpoint){ip_from_bytes(address->proto == AVAHI_PROTO_INET ? IP_V4 : IP_V6,
					       address->data.data),
				 port};
}

#define RESOLVER_PARAMETERS                                                                        \
	AvahiServiceResolver *resolver, AvahiIfIndex interface, AvahiProtocol protocol,            \
		AvahiResolverEvent event, const char *name, const char *type, const char *domain,  \
		const char *host, const AvahiAddress *address, uint16_t port,                      \
		AvahiStringList *txt, AvahiLookupResultFlags flags, void *context

static void cdc_resolved(RESOLVER_PARAMETERS)
{
	struct responder *responder = context;

	if (event == AVAHI_RESOLVER_FOUND && !says(txt, "nqn", responder->wishes.nqn))
		log_warn("another CDC, '%s' on %s, announces itself on this network", name, host);
	responder->resolving--;
	avahi_service_resolver_free(resolver);
}

static void ddc_resolved(RESOLVER_PARAMETERS)
{
	struct responder *responder = context;

	if (event == AVAHI_RESOLVER_FOUND && port && says(txt, "p", "tcp")) {
		struct endpoint ddc = endpoint_of(address, port);

		responder->found(responder, &ddc);
	}
	responder->resolving--;
	avahi_service_resolver_free(resolver);
}

static void on_browse(AvahiServiceBrowser *browser, AvahiIfIndex interface, AvahiProtocol protocol,
		      AvahiBrowserEvent event, const char *name, const char *type,
		      const char *domain, AvahiLookupResultFlags flags, void *context)
{
	struct responder *responder = context;

	if (event == AVAHI_BROWSER_FAILURE)
		give_up(responder, avahi_client_errno(responder->client));
	else if (event == AVAHI_BROWSER_NEW && responder->resolving < RESOLVING_MAX &&
		 avahi_service_resolver_new(
			 responder->client, interface, protocol, name, type, domain, protocol, 0,
			 browser == responder->ddcs ? ddc_resolved : cdc_resolved, responder))
		responder->resolving++;
}

static void browse(struct responder *responder, AvahiServiceBrowser **browser, const char *type,
		   bool wanted)
{
	if (wanted && !*browser) {
		*browser = avahi_service_browser_new(responder->client, AVAHI_IF_UNSPEC,
						     AVAHI_PROTO_UNSPEC, type, NULL, 0, on_browse,
						     responder);
	} else if (!wanted && *browser) {
		avahi_service_browser_free(*browser);
		*browser = NULL;
	}
}

static void on_client(AvahiClient *client, AvahiClientState state, void *context)
{
	if (state == AVAHI_CLIENT_FAILURE)
		give_up(context, avahi_client_errno(client));
}

void responder_advance(struct responder *responder, const struct responder_wishes *wishes)
{
	int error;

	responder->wishes = *wishes;
	if (responder->broken)
		responder_close(responder);
	if (!responder->client && clock_steady_ms() >= responder->retry_ms) {
		responder->client =
			avahi_client_new(&responder->adapter, 0, on_client, responder, &error);
		if (responder->client)
			responder->complained = false;
		else
			give_up(responder, error);
	}
	if (!responder->client)
		return;
	/* While the daemon settles its host name, records that point to the old one are withdrawn.
	 */
	publish(responder, wishes->publish && avahi_client_get_state(responder->client) ==
						      AVAHI_CLIENT_S_RUNNING);
	browse(responder, &responder->cdcs, CDC_SUBTYPE, wishes->nqn[0]);
	browse(responder, &responder->ddcs, PULL_SUBTYPE, wishes->browse);
}
