#include "store/zoneset/member.h"

#include "common/bytes.h"
#include "common/text.h"
#include "common/text_check.h"

enum {
	AT_LENGTH = 1,
	AT_ROLE = 3,
	AT_ADRFAM = 4,
	AT_PROTOCOL = 5,
	AT_PORT = 6,
	AT_IP = 8
};
#define AT_NAME 32

static const struct layout {
	uint8_t type, fields, portid_at;
} layouts[] = {
	{0x01, FIELD_NQN, 0},
	{0x02, FIELD_NQN | FIELD_IP | FIELD_PROTOCOL, 0},
	{0x03, FIELD_NQN | FIELD_IP | FIELD_PROTOCOL | FIELD_PORT, 0},
	{0x04, FIELD_NQN | FIELD_IP | FIELD_PROTOCOL | FIELD_PORT | FIELD_PORTID, 24},
	{0x05, FIELD_NQN | FIELD_PORTID, 4},
	{0x06, FIELD_NQN | FIELD_PROTOCOL | FIELD_PORTID | FIELD_ADRFAM, 6},
	{0x11, FIELD_IP | FIELD_PROTOCOL, 0},
	{0x12, FIELD_IP | FIELD_PROTOCOL | FIELD_PORT, 0},
};

static struct layout layout_of(uint8_t type)
{
	for (size_t i = 0; i < ARRAY_LEN(layouts); i++)
		if (layouts[i].type == type)
			return layouts[i];
	return (struct layout){0};
}

unsigned member_fields(uint8_t type)
{
	return layout_of(type).fields;
}

uint8_t member_type_with(unsigned fields)
{
	for (size_t i = 0; i < ARRAY_LEN(layouts); i++)
		if (layouts[i].fields == fields)
			return layouts[i].type;
	return 0;
}

bool member_check(const uint8_t wire[MEMBER_SIZE], struct error *error)
{
	const char *name = (const char *)wire + AT_NAME;
	uint8_t type = wire[0], family = wire[AT_ADRFAM], protocol = wire[AT_PROTOCOL];
	unsigned fields = member_fields(type);

	if (get16(wire + AT_LENGTH) != MEMBER_SIZE)
		return FAIL(error, "the length must be %d", MEMBER_SIZE);
	if (type >= MEMBER_VENDOR_FIRST && type <= MEMBER_VENDOR_LAST)
		return true;
	if (type == MEMBER_ALIAS)
		return (name[0] && memchr(name, 0, ZONE_NAME_MAX + 1) && text_is_ascii(name)) ||
		       FAIL_AT(error, "alias", "must be 1 to %d ASCII characters", ZONE_NAME_MAX);
	if (!fields)
		return FAIL(error, "type %02Xh is reserved", type);
	if (wire[AT_ROLE] != ROLE_HOST && wire[AT_ROLE] != ROLE_SUBSYSTEM)
		return FAIL_AT(error, "role", "%u is reserved", wire[AT_ROLE]);
	if ((fields & (FIELD_IP | FIELD_ADRFAM)) && family != IP_V4 && family != IP_V6)
		return FAIL_AT(error, "adrfam", "%u is neither IPv4 nor IPv6", family);
	if ((fields & FIELD_PROTOCOL) && protocol != PROTOCOL_TCP && protocol != PROTOCOL_UDP)
		return FAIL_AT(error, "protocol", "%u is neither TCP nor UDP", protocol);
	if (!(fields & FIELD_NQN))
		return true;
	if (!memchr(name, 0, NQN_SIZE))
		return FAIL_AT(error, "nqn", "is not terminated");
	return nqn_check(name, error) || FAIL_IN_FIELD(error, "nqn");
}

/* The specification gives no byte orders. An address is in network order, a port little-endian. */
void member_encode(uint8_t wire[MEMBER_SIZE], const struct member *member)
{
	struct layout layout = layout_of(member->type);

	memset(wire, 0, MEMBER_SIZE);
	wire[0] = member->type;
	put16(wire + AT_LENGTH, MEMBER_SIZE);
	wire[AT_ROLE] = member->role;
	wire[AT_ADRFAM] = layout.fields & FIELD_IP ? member->ip.family : member->adrfam;
	wire[AT_PROTOCOL] = member->protocol;
	put16(wire + AT_PORT, member->port);
	memcpy(wire + AT_IP, member->ip.bytes, sizeof(member->ip.bytes));
	if (layout.portid_at)
		put16(wire + layout.portid_at, member->portid);
	text_to_field(wire + AT_NAME, NQN_SIZE, member->nqn, 0);
}

struct member member_decode(struct reader trimmed)
{
	uint8_t wire[AT_NAME] = {0};

	memcpy(wire, trimmed.at, MIN_OF(trimmed.left, sizeof(wire)));
	struct layout layout = layout_of(wire[0]);
	struct member member = {.nqn = "", .type = wire[0]};

	if (((layout.fields & FIELD_NQN) || member.type == MEMBER_ALIAS) && trimmed.left > AT_NAME)
		member.nqn = (const char *)trimmed.at + AT_NAME;
	if (layout.fields)
		member.role = wire[AT_ROLE];
	if (layout.fields & FIELD_IP)
		member.ip = ip_from_bytes(wire[AT_ADRFAM], wire + AT_IP);
	if (layout.fields & FIELD_ADRFAM)
		member.adrfam = wire[AT_ADRFAM];
	if (layout.fields & FIELD_PROTOCOL)
		member.protocol = wire[AT_PROTOCOL];
	if (layout.fields & FIELD_PORT)
		member.port = get16(wire + AT_PORT);
	if (layout.fields & FIELD_PORTID)
		member.portid = get16(wire + layout.portid_at);
	return member;
}

static uint64_t small_fields(const struct member *member)
{
	return (uint64_t)member->type << 48 | (uint64_t)member->protocol << 40 |
	       (uint64_t)member->adrfam << 32 | (uint64_t)member->port << 16 | member->portid;
}

int member_order(const struct member *a, const struct member *b)
{
	int order = a->role - b->role;

	if (!order)
		order = strcmp(a->nqn, b->nqn);
	if (!order)
		order = memcmp(&a->ip, &b->ip, sizeof(a->ip));
	return order ? order : ORDER_OF(small_fields(a), small_fields(b));
}

struct ip member_host_address(const struct member *member)
{
	return member->adrfam ? (struct ip){.family = member->adrfam} : member->ip;
}

/* A host's ports and protocol towards a subsystem cannot be told from its connection to the CDC. */
bool member_matches_host(const struct member *member, const char *nqn, const struct ip *ip)
{
	return member->role == ROLE_HOST && (!member->nqn[0] || strcmp(member->nqn, nqn) == 0) &&
	       (member->ip.family == IP_NONE || ip_equal(&member->ip, ip)) &&
	       (!member->adrfam || member->adrfam == ip->family);
}

bool member_matches_subsystem(const struct member *member, const struct record *record)
{
	unsigned fields = member_fields(member->type);

	return member->role == ROLE_SUBSYSTEM &&
	       (!(fields & FIELD_IP) || ip_equal(&member->ip, &record->ip)) &&
	       (!(fields & FIELD_PORT) || member->port == record->port) &&
	       (!(fields & FIELD_PORTID) || member->portid == record->portid) &&
	       (!(fields & FIELD_ADRFAM) || member->adrfam == record->adrfam) &&
	       (!(fields & FIELD_PROTOCOL) || member->protocol == record_protocol(record)) &&
	       (!(fields & FIELD_NQN) || strcmp(member->nqn, record->nqn) == 0);
}

void member_describe(struct buf *out, const struct member *member)
{
	const char *role = member->role == ROLE_HOST ? "host " : "subsystem ";
	unsigned fields = member_fields(member->type);
	char ip[IP_TEXT_SIZE];

	if (member->type == MEMBER_ALIAS)
		role = "alias ";
	else if (!fields)
		role = "vendor member ";
	buf_append(out, role, strlen(role));
	if (member->nqn[0])
		buf_append(out, member->nqn, strlen(member->nqn));
	else
		out->len--;
	if (fields & FIELD_IP)
		buf_printf(out, " ip=%s", ip_format(&member->ip, ip));
	if (fields & FIELD_PROTOCOL)
		buf_printf(out, " protocol=%s", member->protocol == PROTOCOL_TCP ? "tcp" : "udp");
	if (fields & FIELD_PORT)
		buf_printf(out, " port=%u", member->port);
	if (fields & FIELD_PORTID)
		buf_printf(out, " portid=%u", member->portid);
	if (fields & FIELD_ADRFAM)
		buf_printf(out, " adrfam=%s", member->adrfam == IP_V4 ? "ipv4" : "ipv6");
}
