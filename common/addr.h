/* IP addresses as binary values, so that every spelling of one compares equal. */
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "common/buf.h"
#include "common/error.h"

/* The values are NVMe's ADRFAM. */
enum {
	IP_NONE = 0,
	IP_V4 = 1,
	IP_V6 = 2
};

/* Has no padding and zeroes what it does not use, so it can serve as a hash key. */
struct ip {
	uint8_t family;
	uint8_t bytes[16];
};

struct endpoint {
	struct ip ip;
	uint16_t port;
};

#define HOST_NAME_SIZE 254

/* An endpoint whose address may have to be looked up. */
struct host_port {
	char name[HOST_NAME_SIZE]; /* in lower case; "" if the address was given */
	struct endpoint endpoint;
};

struct subnet {
	struct ip ip;
	uint8_t bits;
};

#define IP_TEXT_SIZE INET6_ADDRSTRLEN
#define ENDPOINT_TEXT_SIZE (IP_TEXT_SIZE + 8)
#define HOST_PORT_TEXT_SIZE (HOST_NAME_SIZE + 8)

/* An IPv4-mapped address becomes IPv4, here and wherever else this module makes a struct ip. */
struct ip ip_from_bytes(uint8_t family, const uint8_t *bytes);
/*
 * Takes brackets. Refuses a %zone on a link-local address, where it is a part that would be lost,
 * and drops it from any other, where it means nothing.
 */
bool ip_parse(struct ip *ip, const char *text);
/* Returns out, which is "" for IP_NONE. */
const char *ip_format(const struct ip *ip, char out[IP_TEXT_SIZE]);
bool ip_equal(const struct ip *a, const struct ip *b);
bool ip_is_wildcard(const struct ip *ip);
bool ip_is_loopback(const struct ip *ip);
bool ip_is_link_local(const struct ip *ip);
/* Multicast or broadcast. */
bool ip_is_group(const struct ip *ip);
void ip_write(struct buf *out, const struct ip *ip);
struct ip ip_read(struct reader *in);

/* ADDR:PORT, with IPv6 in brackets. */
bool endpoint_parse(struct endpoint *endpoint, const char *text, struct error *error);
/* The same, but also takes a host name, and may block on it. */
bool endpoint_resolve(struct endpoint *endpoint, const char *text, struct error *error);
const char *endpoint_format(const struct endpoint *endpoint, char out[ENDPOINT_TEXT_SIZE]);
bool endpoint_equal(const struct endpoint *a, const struct endpoint *b);
struct endpoint endpoint_from_socket(const struct sockaddr *address);
socklen_t endpoint_to_socket(const struct endpoint *endpoint, struct sockaddr_storage *address);

/* ADDR:PORT or NAME:PORT. Looks nothing up. */
bool host_port_parse(struct host_port *out, const char *text, struct error *error);
const char *host_port_format(const struct host_port *it, char out[HOST_PORT_TEXT_SIZE]);
bool host_port_equal(const struct host_port *a, const struct host_port *b);

/* ADDR/BITS, or one address. */
bool subnet_parse(struct subnet *subnet, const char *text);
bool subnet_contains(const struct subnet *subnet, const struct ip *ip);
