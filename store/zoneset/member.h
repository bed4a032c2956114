/* Zone members (TP8010 8.NEW.3.4): their 256-byte wire form, and what each matches. */
#pragma once

#include "common/record.h"

#define MEMBER_SIZE 256
#define MEMBER_ALIAS 0xef
#define MEMBER_VENDOR_FIRST 0xf0
#define MEMBER_VENDOR_LAST 0xfe
#define MEMBER_VENDOR_HEADER_SIZE 3 /* the type and the length; the rest is the vendor's */
#define ZONE_NAME_MAX 123	    /* and that of an alias */

enum {
	ROLE_HOST = 1,
	ROLE_SUBSYSTEM = 2
};

enum member_field {
	FIELD_NQN = 1,
	FIELD_IP = 2,
	FIELD_PROTOCOL = 4,
	FIELD_PORT = 8,
	FIELD_PORTID = 16,
	FIELD_ADRFAM = 32,
};

/* Fields that the type lacks are zero, and so is the role of an alias or a vendor's member. */
struct member {
	const char *nqn; /* or the alias's name, or "" */
	struct ip ip;
	uint8_t type, role, protocol, adrfam;
	uint16_t port, portid;
};

/* 0 for types that name no endpoint. */
unsigned member_fields(uint8_t type);
/* The type with exactly these fields, or 0. */
uint8_t member_type_with(unsigned fields);

bool member_check(const uint8_t wire[MEMBER_SIZE], struct error *error);
void member_encode(uint8_t wire[MEMBER_SIZE], const struct member *member);
/* trimmed is a checked wire form, less its trailing zeros but with a NUL after it. Borrows it. */
struct member member_decode(struct reader trimmed);

/* Hosts sort first. */
int member_order(const struct member *a, const struct member *b);
/* The address that a host must have: none, one, or a wildcard for a whole family. */
struct ip member_host_address(const struct member *member);
bool member_matches_host(const struct member *member, const char *nqn, const struct ip *ip);
bool member_matches_subsystem(const struct member *member, const struct record *record);
/* Appends one line's worth, such as "host nqn=... ip=...". */
void member_describe(struct buf *out, const struct member *member);
