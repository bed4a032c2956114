#include "common/record.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "common/bytes.h"
#include "common/text.h"
#include "common/text_check.h"

#define RDMA_PROVIDER_IWARP 5
#define WWN_DIGITS 16

/* TSAS of RDMA: a reliable connection, any provider, set up by RDMA CM. Zero is reserved in each.
 */
static const uint8_t rdma_defaults[] = {1, 1, 1};

void record_draft_init(struct record_draft *draft)
{
	draft->fields = (struct record){.nqn = draft->nqn,
					.traddr = draft->traddr,
					.trsvcid = draft->trsvcid,
					.tsas = draft->tsas,
					.attributes = draft->attributes};
	draft->nqn[0] = draft->traddr[0] = draft->trsvcid[0] = 0;
	memset(draft->tsas, 0, sizeof(draft->tsas));
}

void record_draft_copy(struct record_draft *draft, const struct record *record)
{
	record_draft_init(draft);
	draft->fields = *record;
	draft->fields.nqn = memcpy(draft->nqn, record->nqn, strlen(record->nqn) + 1);
	draft->fields.traddr = memcpy(draft->traddr, record->traddr, strlen(record->traddr) + 1);
	draft->fields.trsvcid =
		memcpy(draft->trsvcid, record->trsvcid, strlen(record->trsvcid) + 1);
	draft->fields.tsas = memcpy(draft->tsas, record->tsas, record->tsas_len);
	draft->fields.attributes =
		memcpy(draft->attributes, record->attributes, record->attributes_len);
}

bool record_draft_attribute(struct record_draft *draft, uint16_t type, const void *value,
			    size_t len)
{
	size_t used = draft->fields.attributes_len, padded = round_up(len, 4);
	uint8_t *at = draft->attributes + used;

	if (used + 4 + padded > ATTRIBUTES_MAX)
		return false;
	put16(at, type);
	put16(at + 2, (uint16_t)padded);
	memcpy(at + 4, value, len);
	memset(at + 4 + len, 0, padded - len);
	draft->fields.attributes_len = (uint16_t)(used + 4 + padded);
	return true;
}

void record_draft_address(struct record_draft *draft, const struct ip *ip)
{
	ip_format(ip, draft->traddr);
	draft->fields.adrfam = ip->family;
}

static bool finish_address(struct record_draft *draft, const struct ip *sender, struct error *error)
{
	uint8_t written = strchr(draft->traddr, ':') ? IP_V6 : IP_V4;
	struct ip ip = {0};
	char *zone = strchr(draft->traddr, '%');

	/* A host's address is compared with that of its connections, and never dialled. */
	if (zone && draft->fields.subtype == SUBTYPE_HOST && draft->traddr[0] != '[')
		*zone = 0;
	else if (zone && (!sender || !ip_parse(&ip, draft->traddr)))
		return FAIL_AT(error, "traddr",
			       "'%.64s' names an interface, which means nothing to a host; "
			       "give the address alone",
			       draft->traddr);
	if (draft->traddr[0] && !ip_parse(&ip, draft->traddr))
		return FAIL_AT(error, "traddr", "'%.64s' is not an IP address", draft->traddr);
	if (draft->traddr[0] && draft->fields.adrfam != ip.family &&
	    draft->fields.adrfam != written)
		return FAIL_AT(error, "adrfam", "does not match the address %s", draft->traddr);
	if (ip.family == IP_NONE || ip_is_wildcard(&ip)) {
		/* A port on :: takes IPv4 as well; one on 0.0.0.0 is out of IPv6's reach. */
		if (!sender || (ip.family == IP_V4 && sender->family != IP_V4))
			return FAIL_AT(error, "traddr",
				       "hosts cannot dial an empty or wildcard address");
		ip = *sender;
	}
	record_draft_address(draft, &ip);
	return true;
}

static bool finish_port(struct record_draft *draft, struct error *error)
{
	uint64_t port;

	if (!text_to_u64(draft->trsvcid, UINT16_MAX, &port) || port == 0)
		return FAIL_AT(error, "trsvcid", "'%s' is not a port from 1 to 65535",
			       draft->trsvcid);
	snprintf(draft->trsvcid, sizeof(draft->trsvcid), "%u", (unsigned)port);
	return true;
}

bool record_draft_finish(struct record_draft *draft, const struct ip *sender, struct error *error)
{
	struct record *fields = &draft->fields;
	uint8_t trtype = fields->trtype, adrfam = fields->adrfam;

	fields->tsas_len = (uint16_t)mem_trim_zeros(draft->tsas, TSAS_SIZE);
	if ((trtype == TRTYPE_TCP || trtype == TRTYPE_RDMA) && (adrfam == IP_V4 || adrfam == IP_V6))
		return finish_address(draft, sender, error) &&
		       (fields->subtype == SUBTYPE_HOST || finish_port(draft, error));
	if (!(trtype == TRTYPE_RDMA && adrfam == ADRFAM_IB) &&
	    !(trtype == TRTYPE_FC && adrfam == ADRFAM_FC))
		return FAIL_AT(error, "adrfam", "family %u does not go with transport %u", adrfam,
			       trtype);
	if (!draft->traddr[0] || !text_is_ascii(draft->traddr))
		return FAIL_AT(error, "traddr", "must be ASCII and not empty");
	return text_is_ascii(draft->trsvcid) || FAIL_AT(error, "trsvcid", "must be ASCII");
}

static bool take_wwn(const char **text, const char *prefix, uint64_t *wwn)
{
	char digits[WWN_DIGITS + 1];

	if (strncasecmp(*text, prefix, strlen(prefix)) != 0)
		return false;
	*text += strlen(prefix);
	if (strncasecmp(*text, "0x", 2) == 0)
		*text += 2;
	if (strspn(*text, "0123456789abcdefABCDEF") != WWN_DIGITS)
		return false;
	text_copy(digits, sizeof(digits), *text);
	*text += WWN_DIGITS;
	*wwn = strtoull(digits, NULL, 16);
	return *wwn != 0;
}

/* Linux's target writes a comma between the names, and its host takes only a colon. */
static bool spell_fc(char out[TRADDR_MAX + 1], const char *text)
{
	uint64_t node, port;

	if (!take_wwn(&text, "nn-", &node) ||
	    !take_wwn(&text, *text == ',' ? ",pn-" : ":pn-", &port) || *text)
		return false;
	snprintf(out, TRADDR_MAX + 1, "nn-0x%016" PRIx64 ":pn-0x%016" PRIx64, node, port);
	return true;
}

static bool spell_gid(char out[TRADDR_MAX + 1], const char *text)
{
	uint8_t gid[16];

	return inet_pton(AF_INET6, text, gid) == 1 && mem_trim_zeros(gid, sizeof(gid)) &&
	       inet_ntop(AF_INET6, gid, out, TRADDR_MAX + 1);
}

/* Returns what is wrong with the address, or NULL. Unless it is IP, out gets its one spelling. */
static const char *spell(char out[TRADDR_MAX + 1], const struct record *record, const struct ip *ip)
{
	if (record->adrfam == ADRFAM_FC && !spell_fc(out, record->traddr))
		return "a Fibre Channel address is nn-0xNODE:pn-0xPORT, with 16 hex digits in each "
		       "name";
	if (record->adrfam == ADRFAM_IB && !spell_gid(out, record->traddr))
		return "an InfiniBand address is a GID, written like an IPv6 address";
	return ip_is_group(ip) ? "hosts cannot dial a multicast or broadcast address" : NULL;
}

const char *record_flaw(const struct record *record)
{
	char unused[TRADDR_MAX + 1];

	return spell(unused, record, &record->ip);
}

bool record_draft_normalize(struct record_draft *draft, struct error *error)
{
	struct record *fields = &draft->fields;
	struct ip ip = {0};

	if (fields->adrfam == IP_V4 || fields->adrfam == IP_V6)
		ip_parse(&ip, draft->traddr);
	const char *flaw = spell(draft->traddr, fields, &ip);
	if (flaw)
		return FAIL_AT(error, "traddr", "'%.64s': %s", draft->traddr, flaw);
	if (fields->subtype == SUBTYPE_HOST)
		return true;
	fields->asqsz = MAX_OF(fields->asqsz, ASQSZ_DEFAULT);
	for (size_t i = 0; fields->trtype == TRTYPE_RDMA && i < sizeof(rdma_defaults); i++)
		if (!draft->tsas[i])
			draft->tsas[i] = rdma_defaults[i];
	fields->tsas_len = (uint16_t)mem_trim_zeros(draft->tsas, TSAS_SIZE);
	return true;
}

bool record_has_default_tsas(const struct record *record)
{
	return !record->tsas_len ||
	       (record->trtype == TRTYPE_RDMA && record->tsas_len == sizeof(rdma_defaults) &&
		memcmp(record->tsas, rdma_defaults, sizeof(rdma_defaults)) == 0);
}

static const void *stow(uint8_t **room, const void *bytes, size_t len)
{
	uint8_t *at = *room;

	if (len)
		memcpy(at, bytes, len);
	*room += len;
	return at;
}

static bool next_attribute(struct reader *attributes, uint16_t *type, struct reader *value)
{
	*type = reader_u16(attributes);
	size_t len = reader_u16(attributes);
	*value = reader_of(reader_take(attributes, len), len);
	return !attributes->failed;
}

struct record *record_new(const struct record *fields)
{
	size_t nqn = strlen(fields->nqn) + 1, traddr = strlen(fields->traddr) + 1;
	size_t trsvcid = strlen(fields->trsvcid) + 1;
	struct record *record = mem_alloc(sizeof(*record) + nqn + traddr + trsvcid +
					  fields->tsas_len + fields->attributes_len);
	struct reader attributes = reader_of(fields->attributes, fields->attributes_len), value;
	uint8_t *room = (uint8_t *)(record + 1);
	uint64_t port = 0;
	uint16_t type;

	*record = *fields;
	record->nqn = stow(&room, fields->nqn, nqn);
	record->traddr = stow(&room, fields->traddr, traddr);
	record->trsvcid = stow(&room, fields->trsvcid, trsvcid);
	record->tsas = stow(&room, fields->tsas, fields->tsas_len);
	record->attributes = stow(&room, fields->attributes, fields->attributes_len);
	record->refs = 1;
	record->attribute_count = 0;
	while (next_attribute(&attributes, &type, &value))
		record->attribute_count++;
	record->ip = (struct ip){0};
	if (record->adrfam == IP_V4 || record->adrfam == IP_V6) {
		ip_parse(&record->ip, record->traddr);
		text_to_u64(record->trsvcid, UINT16_MAX, &port);
	}
	record->port = (uint16_t)port;
	return record;
}

struct record *record_ref(struct record *record)
{
	record->refs++;
	return record;
}

void record_unref(struct record *record)
{
	if (record && --record->refs == 0)
		free(record);
}

bool record_same_tsas(const struct record *a, const struct record *b)
{
	return a->tsas_len == b->tsas_len && memcmp(a->tsas, b->tsas, a->tsas_len) == 0;
}

bool record_is_twin(const struct record *a, const struct record *b)
{
	return a->subtype == b->subtype && a->cntlid == b->cntlid && record_same_tsas(a, b);
}

bool record_same_path(const struct record *a, const struct record *b)
{
	return a->trtype == b->trtype && strcmp(a->nqn, b->nqn) == 0 &&
	       strcmp(a->traddr, b->traddr) == 0 && strcmp(a->trsvcid, b->trsvcid) == 0;
}

bool record_equal(const struct record *a, const struct record *b)
{
	return a->adrfam == b->adrfam && a->subtype == b->subtype && a->treq == b->treq &&
	       a->portid == b->portid && a->cntlid == b->cntlid && a->asqsz == b->asqsz &&
	       a->eflags == b->eflags && record_same_path(a, b) && record_same_tsas(a, b) &&
	       a->attributes_len == b->attributes_len &&
	       memcmp(a->attributes, b->attributes, a->attributes_len) == 0;
}

struct reader record_attribute(const struct record *record, uint16_t type)
{
	struct reader attributes = reader_of(record->attributes, record->attributes_len), value;
	uint16_t found;

	while (next_attribute(&attributes, &found, &value))
		if (found == type)
			return value;
	return reader_of(NULL, 0);
}

void record_label(const struct record *record, char out[LABEL_MAX + 1])
{
	struct reader value = record_attribute(record, ATTRIBUTE_LABEL_UTF8);

	if (value.left == 0)
		value = record_attribute(record, ATTRIBUTE_LABEL);
	text_from_field(out, value.at, MIN_OF(value.left, LABEL_MAX));
}

uint8_t record_protocol(const struct record *record)
{
	bool iwarp = record->tsas_len > 1 && record->tsas[1] == RDMA_PROVIDER_IWARP;

	if (record->ip.family == IP_NONE)
		return 0;
	return record->trtype == TRTYPE_TCP || iwarp ? PROTOCOL_TCP : PROTOCOL_UDP;
}

void record_write(struct buf *out, const struct record *record)
{
	const uint8_t small[] = {record->trtype, record->adrfam, record->subtype, record->treq};

	buf_append(out, small, sizeof(small));
	buf_u16(out, record->portid);
	buf_u16(out, record->cntlid);
	buf_u16(out, record->asqsz);
	buf_u16(out, record->eflags);
	buf_str(out, record->nqn);
	buf_str(out, record->traddr);
	buf_str(out, record->trsvcid);
	buf_u16(out, record->tsas_len);
	buf_append(out, record->tsas, record->tsas_len);
	buf_u16(out, record->attributes_len);
	buf_append(out, record->attributes, record->attributes_len);
}

/* The result borrows from in. */
static struct record read_fields(struct reader *in)
{
	struct record fields = {0};

	fields.trtype = reader_u8(in);
	fields.adrfam = reader_u8(in);
	fields.subtype = reader_u8(in);
	fields.treq = reader_u8(in);
	fields.portid = reader_u16(in);
	fields.cntlid = reader_u16(in);
	fields.asqsz = reader_u16(in);
	fields.eflags = reader_u16(in);
	fields.nqn = reader_str(in);
	fields.traddr = reader_str(in);
	fields.trsvcid = reader_str(in);
	fields.tsas_len = reader_u16(in);
	fields.tsas = reader_take(in, fields.tsas_len);
	fields.attributes_len = reader_u16(in);
	fields.attributes = reader_take(in, fields.attributes_len);
	if (strlen(fields.nqn) > NQN_MAX || strlen(fields.traddr) > TRADDR_MAX ||
	    strlen(fields.trsvcid) > TRSVCID_MAX || fields.tsas_len > TSAS_SIZE ||
	    fields.attributes_len > ATTRIBUTES_MAX)
		in->failed = true;
	return fields;
}

struct record *record_read(struct reader *in)
{
	struct record fields = read_fields(in);

	return in->failed ? NULL : record_new(&fields);
}

size_t record_count(struct reader in)
{
	size_t count = 0;

	for (; reader_more(&in); count++)
		read_fields(&in);
	return count;
}
