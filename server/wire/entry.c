#include "server/wire/entry.h"

#include "common/bytes.h"
#include "common/text.h"

size_t entry_wire_size(const struct record *record, bool extended)
{
	return extended ? EXTENDED_ENTRY_SIZE + record->attributes_len : ENTRY_SIZE;
}

void entry_encode(uint8_t *out, const struct record *record, bool ncc, bool extended)
{
	out[0] = record->trtype;
	out[ENTRY_AT_ADRFAM] = record->adrfam;
	out[ENTRY_AT_SUBTYPE] = record->subtype;
	out[ENTRY_AT_TREQ] = record->treq;
	put16(out + ENTRY_AT_PORTID, record->portid);
	put16(out + ENTRY_AT_CNTLID, record->cntlid);
	put16(out + ENTRY_AT_ASQSZ, record->asqsz);
	put16(out + ENTRY_AT_EFLAGS, record->eflags | (ncc ? EFLAG_NCC : 0));
	if (record->subtype != SUBTYPE_HOST)
		text_to_field(out + ENTRY_AT_TRSVCID, TRSVCID_MAX, record->trsvcid, ' ');
	memcpy(out + ENTRY_AT_NQN, record->nqn, strlen(record->nqn));
	text_to_field(out + ENTRY_AT_TRADDR, TRADDR_MAX, record->traddr, ' ');
	memcpy(out + ENTRY_AT_TSAS, record->tsas, record->tsas_len);
	if (!extended)
		return;
	put32(out + ENTRY_AT_LENGTH, (uint32_t)entry_wire_size(record, true));
	put16(out + ENTRY_AT_ATTRIBUTES, record->attribute_count);
	memcpy(out + EXTENDED_ENTRY_SIZE, record->attributes, record->attributes_len);
}

bool entry_split(struct reader *in, bool extended, struct reader *entry)
{
	size_t least = extended ? EXTENDED_ENTRY_SIZE : ENTRY_SIZE;

	if (in->left < least)
		return false;
	size_t len = extended ? get32(in->at + ENTRY_AT_LENGTH) : ENTRY_SIZE;
	*entry = reader_of(reader_take(in, len), len);
	return entry->left >= least;
}

void entry_decode(struct record_draft *draft, const uint8_t entry[ENTRY_SIZE])
{
	struct record *fields = &draft->fields;

	record_draft_init(draft);
	fields->trtype = entry[0];
	fields->adrfam = entry[ENTRY_AT_ADRFAM];
	fields->subtype = entry[ENTRY_AT_SUBTYPE];
	fields->treq = entry[ENTRY_AT_TREQ];
	fields->portid = get16(entry + ENTRY_AT_PORTID);
	fields->cntlid = get16(entry + ENTRY_AT_CNTLID);
	fields->asqsz = get16(entry + ENTRY_AT_ASQSZ);
	/* NCC is the CDC's to set, DUPRETINFO is for its own entries, and EPCSD for referrals. */
	if (fields->subtype == SUBTYPE_REFERRAL || fields->subtype == SUBTYPE_CURRENT)
		fields->eflags = get16(entry + ENTRY_AT_EFLAGS) & EFLAG_EPCSD;
	text_from_field(draft->trsvcid, entry + ENTRY_AT_TRSVCID, TRSVCID_MAX);
	text_from_field(draft->traddr, entry + ENTRY_AT_TRADDR, TRADDR_MAX);
	if (!nqn_from_field(draft->nqn, entry + ENTRY_AT_NQN, NQN_FIELD_SIZE))
		draft->nqn[0] = 0;
	memcpy(draft->tsas, entry + ENTRY_AT_TSAS, TSAS_SIZE);
}

bool entry_has_ncc(const uint8_t entry[ENTRY_SIZE])
{
	return get16(entry + ENTRY_AT_EFLAGS) & EFLAG_NCC;
}

void entry_name(char out[NQN_FIELD_SIZE + 1], const uint8_t entry[ENTRY_SIZE])
{
	text_from_field(out, entry + ENTRY_AT_NQN, NQN_FIELD_SIZE);
}

/* libnvme pads a name with spaces where TP8010 wants zeros, and does not limit its length. */
static size_t label_length(const uint8_t *value, size_t len)
{
	len = strnlen((const char *)value, MIN_OF(len, LABEL_MAX));
	while (len > 0 && value[len - 1] == ' ')
		len--;
	return len;
}

bool entry_decode_attributes(struct record_draft *draft, struct reader entry,
			     struct wire_error *failure)
{
	size_t count = get16(entry.at + ENTRY_AT_ATTRIBUTES);

	reader_take(&entry, EXTENDED_ENTRY_SIZE);
	for (size_t i = 0; i < count; i++) {
		uint16_t type = reader_u16(&entry);
		size_t len = reader_u16(&entry);
		const uint8_t *value = reader_take(&entry, len);

		if (!value || len == 0 || len % 4 ||
		    (type == ATTRIBUTE_HOSTID && len != HOSTID_SIZE))
			return WIRE_FAIL(failure, STATUS_INVALID_FIELD,
					 "attribute %zu has a wrong length", i);
		if (type == ATTRIBUTE_LABEL || type == ATTRIBUTE_LABEL_UTF8)
			len = label_length(value, len);
		if (len && !record_draft_attribute(draft, type, value, len))
			return WIRE_FAIL(failure, STATUS_NO_RESOURCES,
					 "the attributes exceed %d bytes", ATTRIBUTES_MAX);
	}
	return true;
}
