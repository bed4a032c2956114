#include "common/addr.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <netdb.h>
#include <stdio.h>

#include "common/text.h"

struct ip ip_from_bytes(uint8_t family, const uint8_t *bytes)
{
	static const uint8_t mapped[12] = {[10] = 0xff, [11] = 0xff};
	struct ip ip = {.family = family};

	if (family == IP_V6 && memcmp(bytes, mapped, sizeof(mapped)) == 0) {
		ip.family = IP_V4;
		bytes += sizeof(mapped);
	}
	memcpy(ip.bytes, bytes, ip.family == IP_V4 ? 4 : 16);
	return ip;
}

static bool parse_without_zone(struct ip *ip, const char *text)
{
	char bare[IP_TEXT_SIZE + 32];
	uint8_t bytes[16];
	size_t len = strlen(text);

	if (inet_pton(AF_INET, text, bytes) == 1) {
		*ip = ip_from_bytes(IP_V4, bytes);
		return true;
	}
	if (len >= sizeof(bare))
		return false;
	if (len > 2 && text[0] == '[' && text[len - 1] == ']')
		text_copy(bare, len - 1, text + 1);
	else
		text_copy(bare, sizeof(bare), text);
	bare[strcspn(bare, "%")] = 0;
	if (inet_pton(AF_INET6, bare, bytes) != 1)
		return false;
	*ip = ip_from_bytes(IP_V6, bytes);
	return true;
}

bool ip_parse(struct ip *ip, const char *text)
{
	return parse_without_zone(ip, text) && !(strchr(text, '%') && ip_is_link_local(ip));
}

const char *ip_format(const struct ip *ip, char out[IP_TEXT_SIZE])
{
	out[0] = 0;
	if (ip->family != IP_NONE)
		inet_ntop(ip->family == IP_V4 ? AF_INET : AF_INET6, ip->bytes, out, IP_TEXT_SIZE);
	return out;
}

bool ip_equal(const struct ip *a, const struct ip *b)
{
	return memcmp(a, b, sizeof(*a)) == 0;
}

bool ip_is_wildcard(const struct ip *ip)
{
	return ip->family != IP_NONE && mem_trim_zeros(ip->bytes, sizeof(ip->bytes)) == 0;
}

bool ip_is_loopback(const struct ip *ip)
{
	static const struct ip v6 = {IP_V6, {[15] = 1}};

	return ip->family == IP_V4 ? ip->bytes[0] == 127 : ip_equal(ip, &v6);
}

bool ip_is_link_local(const struct ip *ip)
{
	if (ip->family == IP_V4)
		return ip->bytes[0] == 169 && ip->bytes[1] == 254;
	return ip->bytes[0] == 0xfe && (ip->bytes[1] & 0xc0) == 0x80;
}

bool ip_is_group(const struct ip *ip)
{
	static const struct ip broadcast = {IP_V4, {255, 255, 255, 255}};

	if (ip->family == IP_V4)
		return ip->bytes[0] >> 4 == 0xe || ip_equal(ip, &broadcast);
	return ip->bytes[0] == 0xff;
}

void ip_write(struct buf *out, const struct ip *ip)
{
	buf_append(out, ip, sizeof(*ip));
}

struct ip ip_read(struct reader *in)
{
	struct ip ip;

	reader_copy(in, &ip, sizeof(ip));
	if (ip.family > IP_V6)
		in->failed = true;
	return ip;
}

static bool split(const char *text, char host[NI_MAXHOST], uint16_t *port, struct error *error)
{
	const char *colon = strrchr(text, ':');
	uint64_t number;

	if (!colon || colon == text || colon - text >= NI_MAXHOST || strchr(colon, ']'))
		return FAIL(error, "'%s' is not ADDR:PORT", text);
	text_copy(host, (size_t)(colon - text) + 1, text);
	if (strchr(host, ':') && host[0] != '[')
		return FAIL(error, "'%s': put an IPv6 address in brackets, as in [::1]:8009", text);
	if (!text_to_u64(colon + 1, UINT16_MAX, &number) || number == 0)
		return FAIL(error, "'%s': the port must be between 1 and 65535", text);
	*port = (uint16_t)number;
	return true;
}

bool endpoint_parse(struct endpoint *endpoint, const char *text, struct error *error)
{
	char host[NI_MAXHOST];

	if (!split(text, host, &endpoint->port, error))
		return false;
	return ip_parse(&endpoint->ip, host) || FAIL(error, "'%s' is not an IP address", host);
}

bool endpoint_resolve(struct endpoint *endpoint, const char *text, struct error *error)
{
	struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found;
	char host[NI_MAXHOST];

	if (!split(text, host, &endpoint->port, error))
		return false;
	if (ip_parse(&endpoint->ip, host))
		return true;
	int status = getaddrinfo(host, NULL, &hints, &found);
	if (status != 0)
		return FAIL(error, "cannot resolve '%s': %s", host, gai_strerror(status));
	endpoint->ip = endpoint_from_socket(found->ai_addr).ip;
	freeaddrinfo(found);
	return true;
}

const char *endpoint_format(const struct endpoint *endpoint, char out[ENDPOINT_TEXT_SIZE])
{
	char ip[IP_TEXT_SIZE];

	snprintf(out, ENDPOINT_TEXT_SIZE, endpoint->ip.family == IP_V6 ? "[%s]:%u" : "%s:%u",
		 ip_format(&endpoint->ip, ip), endpoint->port);
	return out;
}

bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
	return a->port == b->port && ip_equal(&a->ip, &b->ip);
}

struct endpoint endpoint_from_socket(const struct sockaddr *address)
{
	const struct sockaddr_in *v4 = (const void *)address;
	const struct sockaddr_in6 *v6 = (const void *)address;

	if (address->sa_family == AF_INET)
		return (struct endpoint){ip_from_bytes(IP_V4, (const uint8_t *)&v4->sin_addr),
					 ntohs(v4->sin_port)};
	return (struct endpoint){ip_from_bytes(IP_V6, v6->sin6_addr.s6_addr), ntohs(v6->sin6_port)};
}

socklen_t endpoint_to_socket(const struct endpoint *endpoint, struct sockaddr_storage *address)
{
	struct sockaddr_in *v4 = (void *)address;
	struct sockaddr_in6 *v6 = (void *)address;

	memset(address, 0, sizeof(*address));
	if (endpoint->ip.family == IP_V4) {
		v4->sin_family = AF_INET;
		v4->sin_port = htons(endpoint->port);
		memcpy(&v4->sin_addr, endpoint->ip.bytes, 4);
		return sizeof(*v4);
	}
	v6->sin6_family = AF_INET6;
	v6->sin6_port = htons(endpoint->port);
	memcpy(&v6->sin6_addr, endpoint->ip.bytes, 16);
	return sizeof(*v6);
}

/* A last label of digits would be an address with a slip in it (RFC 1123, 2.1). */
static bool is_host_name(const char *text)
{
	const char *dot = strrchr(text, '.'), *last = dot && dot[1] ? dot + 1 : text;
	size_t len = strlen(text);

	for (size_t i = 0; i < len; i++)
		if (!isalnum((unsigned char)text[i]) && !strchr("-._", text[i]))
			return false;
	return len < HOST_NAME_SIZE && text[0] != '.' && !strstr(text, "..") &&
	       last[strspn(last, "0123456789.")];
}

bool host_port_parse(struct host_port *out, const char *text, struct error *error)
{
	char host[NI_MAXHOST];

	*out = (struct host_port){0};
	if (!split(text, host, &out->endpoint.port, error))
		return false;
	if (ip_parse(&out->endpoint.ip, host))
		return true;
	if (!is_host_name(host))
		return FAIL(error, "'%s' is not an IP address or a host name", host);
	out->endpoint.ip = (struct ip){0};
	for (size_t i = 0; host[i]; i++)
		out->name[i] = (char)tolower((unsigned char)host[i]);
	return true;
}

const char *host_port_format(const struct host_port *it, char out[HOST_PORT_TEXT_SIZE])
{
	if (!it->name[0])
		return endpoint_format(&it->endpoint, out);
	snprintf(out, HOST_PORT_TEXT_SIZE, "%s:%u", it->name, it->endpoint.port);
	return out;
}

bool host_port_equal(const struct host_port *a, const struct host_port *b)
{
	return strcmp(a->name, b->name) == 0 && endpoint_equal(&a->endpoint, &b->endpoint);
}

bool subnet_parse(struct subnet *subnet, const char *text)
{
	char address[IP_TEXT_SIZE];
	size_t len = strcspn(text, "/");

	if (len >= sizeof(address))
		return false;
	text_copy(address, len + 1, text);
	if (!parse_without_zone(&subnet->ip, address))
		return false;
	uint64_t bits = subnet->ip.family == IP_V4 ? 32 : 128;
	if (text[len] && !text_to_u64(text + len + 1, bits, &bits))
		return false;
	subnet->bits = (uint8_t)bits;
	return true;
}

bool subnet_contains(const struct subnet *subnet, const struct ip *ip)
{
	size_t whole = subnet->bits / 8, rest = subnet->bits % 8;

	if (ip->family != subnet->ip.family || memcmp(ip->bytes, subnet->ip.bytes, whole) != 0)
		return false;
	return rest == 0 || (ip->bytes[whole] ^ subnet->ip.bytes[whole]) >> (8 - rest) == 0;
}
