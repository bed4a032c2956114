#include "common/net.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "common/log.h"

/* After a power cut an address can come later than the daemon, or move here with a failover. */
static bool bind_early(int fd, const struct endpoint *endpoint)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_socket(endpoint, &address);
	char text[ENDPOINT_TEXT_SIZE];
	int on = 1;

	if (bind(fd, (struct sockaddr *)&address, len) == 0)
		return true;
	if (errno != EADDRNOTAVAIL || setsockopt(fd, IPPROTO_IP, IP_FREEBIND, &on, sizeof(on)) != 0)
		return false;
	log_warn("%s is no address of this machine; listening for when it is",
		 endpoint_format(endpoint, text));
	return bind(fd, (struct sockaddr *)&address, len) == 0;
}

int net_listen(const struct endpoint *endpoint, bool dual_stack, struct error *error)
{
	int on = 1, v6_only = !dual_stack,
	    family = endpoint->ip.family == IP_V6 ? AF_INET6 : AF_INET;
	int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	char text[ENDPOINT_TEXT_SIZE];

	if (fd >= 0) {
		setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
		setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
		if (family == AF_INET6)
			setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &v6_only, sizeof(v6_only));
		if (bind_early(fd, endpoint) && listen(fd, SOMAXCONN) == 0)
			return fd;
	}
	int cause = errno;
	error_format(error, "cannot listen on %s: %s", endpoint_format(endpoint, text),
		     strerror(cause));
	if (fd >= 0)
		close(fd);
	errno = cause;
	return -1;
}

static bool is_usable(const struct ifaddrs *it)
{
	return it->ifa_addr && it->ifa_netmask && (it->ifa_flags & IFF_UP) &&
	       (it->ifa_addr->sa_family == AF_INET || it->ifa_addr->sa_family == AF_INET6);
}

unsigned net_interface_of(const struct ip *ip, bool on_link)
{
	struct ifaddrs *all;
	unsigned found = 0;

	if (getifaddrs(&all) != 0)
		return 0;
	for (const struct ifaddrs *it = all; it && !found; it = it->ifa_next) {
		if (!is_usable(it))
			continue;
		struct subnet subnet = {endpoint_from_socket(it->ifa_addr).ip, 0};
		struct ip mask = endpoint_from_socket(it->ifa_netmask).ip;

		for (size_t i = 0; i < sizeof(mask.bytes); i++)
			subnet.bits += (uint8_t)__builtin_popcount(mask.bytes[i]);
		if (on_link ? subnet_contains(&subnet, ip) : ip_equal(&subnet.ip, ip))
			found = if_nametoindex(it->ifa_name);
	}
	freeifaddrs(all);
	return found;
}

bool net_own_endpoint(struct endpoint *out, const struct host_port *given, struct error *error)
{
	struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
	int best = 0;

	*out = given->endpoint;
	if (!given->name[0])
		return true;
	int status = getaddrinfo(given->name, NULL, &hints, &found);
	if (status != 0) {
		error_format(error, "cannot resolve '%s': %s", given->name, gai_strerror(status));
		error->number = EAGAIN;
		return false;
	}
	for (const struct addrinfo *it = found; it; it = it->ai_next) {
		struct ip ip = endpoint_from_socket(it->ai_addr).ip;
		int rank = ip_is_loopback(&ip) ? 2 : net_interface_of(&ip, false) ? 3 : 1;

		if (rank > best)
			out->ip = ip;
		best = MAX_OF(best, rank);
	}
	freeaddrinfo(found);
	return true;
}

size_t net_local_addresses(struct ip *out, size_t max)
{
	struct ifaddrs *all;
	size_t count = 0;

	if (getifaddrs(&all) != 0)
		return 0;
	for (const struct ifaddrs *it = all; it && count < max; it = it->ifa_next) {
		if (!is_usable(it))
			continue;
		out[count] = endpoint_from_socket(it->ifa_addr).ip;
		count += !ip_is_link_local(&out[count]);
	}
	freeifaddrs(all);
	return count;
}
