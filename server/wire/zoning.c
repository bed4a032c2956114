#include "server/wire/zoning.h"

#include "common/bytes.h"
#include "common/text.h"

enum {
	AT_ORIGINATOR = 4,
	AT_NAME = AT_ORIGINATOR + NQN_SIZE
};

bool fz_read_name(struct fz_name *out, struct reader data)
{
	char name[sizeof(out->name) + 1];
	struct error unused;

	if (data.left < FZ_LOOKUP_SIZE)
		return false;
	text_from_field(name, data.at + AT_NAME, sizeof(out->name));
	text_copy(out->name, sizeof(out->name), name);
	return nqn_from_field(out->originator, data.at + AT_ORIGINATOR, NQN_SIZE) &&
	       packed_check_name(name, ZONEGROUP_NAME_MAX, &unused);
}

void fz_write_fragment(struct buf *out, enum fz_operation operation, uint32_t word,
		       const struct zoneset *zones, size_t offset, size_t len)
{
	uint8_t *at = buf_extend(out, FZ_HEADER_SIZE + round_up(len, 4));

	at[0] = (uint8_t)operation;
	put32(at + FZ_AT_WORD, word);
	put32(at + FZ_AT_LENGTH, (uint32_t)len);
	if (len)
		zoneset_read_wire(zones, offset, at + FZ_HEADER_SIZE, len);
}

static bool names(const char *field, const char *expected)
{
	char text[NQN_SIZE];

	text_from_field(text, (const uint8_t *)field, NQN_MAX);
	return strcmp(text, expected) == 0;
}

bool fz_pack(struct buf *packed, const struct buf *wire, const struct fz_name *expected,
	     struct outcome *outcome)
{
	outcome->code = OUTCOME_INVALID;
	if (!packed_from_wire(packed, wire->data, wire->len, &outcome->error))
		return false;
	struct zonegroup group = packed_open(reader_of_buf(packed));
	if (!names(group.originator, expected->originator))
		return REFUSE(outcome, OUTCOME_FORBIDDEN, "the ZoneGroup names another originator");
	if (!names(group.name, expected->name))
		return FAIL(&outcome->error, "the ZoneGroup has another name than was looked up");
	if (packed->len > ZONEGROUP_PACKED_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "the ZoneGroup is too large");
	outcome->code = OUTCOME_OK;
	return true;
}
