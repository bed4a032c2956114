#include "server/wire/dim.h"

#include "common/bytes.h"
#include "common/text.h"

#define BAD_FIELD(failure, ...) WIRE_FAIL(failure, STATUS_INVALID_FIELD, __VA_ARGS__)
#define BAD_ENTRY(failure, ...) WIRE_FAIL(failure, STATUS_INVALID_DISCOVERY, __VA_ARGS__)

static bool decode_header(struct dim_header *header, unsigned task, struct reader *data,
			  struct wire_error *failure)
{
	const uint8_t *at = data->at;

	if (data->left < DIM_HEADER_SIZE || get32(at) < DIM_HEADER_SIZE || get32(at) > data->left)
		return BAD_FIELD(failure, "TDL does not fit the data");
	*data = reader_of(at + DIM_HEADER_SIZE, get32(at) - DIM_HEADER_SIZE);

	uint64_t count = get64(at + DIM_AT_COUNT);
	unsigned format = get16(at + DIM_AT_FORMAT), entity = get16(at + DIM_AT_ENTITY);
	unsigned key = get16(at + DIM_AT_KEY);
	bool ddc = entity == ENTITY_DDC;

	if (task > TASK_UPDATE)
		return BAD_FIELD(failure, "task %u is reserved", task);
	if (count == 0 || count > data->left / ENTRY_SIZE || (task == TASK_UPDATE && count != 2))
		return BAD_FIELD(failure, "NUMENT does not fit the task or the data");
	if (entity < ENTITY_HOST || entity > ENTITY_CDC)
		return BAD_FIELD(failure, "ETYPE %u is reserved", entity);
	if (format != DIM_FORMAT_EXTENDED && !(ddc && format == DIM_FORMAT_BASIC))
		return BAD_FIELD(failure, "ENTFMT %u is not for this entity type", format);
	if (key != KEY_BY_TRADDR && !(ddc && key == KEY_BY_PORTID))
		return BAD_FIELD(failure, "EKTYPE %Xh is not for this entity type", key);
	if (at[DIM_AT_PORT_LOCAL] > ddc)
		return BAD_FIELD(failure, "PORTLCL is only for DDCs");
	/* TP8010 wants the UUID form. libnvme sends the host's NQN, whatever its form. */
	if (!nqn_from_field(header->eid, at + DIM_AT_EID, NQN_FIELD_SIZE))
		return BAD_FIELD(failure, "the EID is not a name");
	header->count = count;
	header->extended = format == DIM_FORMAT_EXTENDED;
	header->port_local = at[DIM_AT_PORT_LOCAL];
	header->entity = entity;
	header->key = key;
	text_from_field(header->name, at + DIM_AT_NAME, sizeof(header->name) - 1);
	text_from_field(header->version, at + DIM_AT_VERSION, sizeof(header->version) - 1);
	return true;
}

/* Figure NEW.13. */
static bool check_host(struct record_draft *draft, struct wire_error *failure)
{
	const struct record *it = &draft->fields;

	if (it->subtype || it->treq || it->portid || it->cntlid || it->asqsz || it->trsvcid[0])
		return BAD_ENTRY(failure, "a host entry uses a subsystem's field");
	return record_attribute(it, ATTRIBUTE_HOSTID).left ||
	       BAD_ENTRY(failure, "a host entry needs a Host Identifier");
}

static bool check_subsystem(struct record_draft *draft, struct wire_error *failure)
{
	struct record *it = &draft->fields;

	if (record_attribute(it, ATTRIBUTE_HOSTID).left)
		return BAD_ENTRY(failure, "a subsystem entry has a Host Identifier");
	/* What is the current discovery subsystem to a DDC is another one to the CDC's hosts. */
	if (it->subtype == SUBTYPE_CURRENT)
		it->subtype = SUBTYPE_REFERRAL;
	return it->subtype == SUBTYPE_NVME || it->subtype == SUBTYPE_REFERRAL ||
	       BAD_ENTRY(failure, "SUBTYPE %u is reserved", it->subtype);
}

/* Leaves only the Entry Key, with the rest made harmless. */
static void keep_key(struct record_draft *draft, const struct dim_header *header)
{
	struct record *it = &draft->fields;
	bool ddc = header->entity == ENTITY_DDC;

	it->subtype = ddc ? SUBTYPE_NVME : SUBTYPE_HOST;
	if (!ddc)
		draft->trsvcid[0] = 0;
	if (header->key == KEY_BY_PORTID)
		text_copy(draft->traddr, sizeof(draft->traddr),
			  it->adrfam == IP_V4 ? "127.0.0.1" : "::1");
}

/* What withdraws an entry may have a bad address, since 0.1.0 stored such entries. */
static bool decode_entry(struct record_draft *draft, const struct dim_header *header,
			 struct reader entry, bool key_only, bool withdraws,
			 const struct dim_sender *sender, struct wire_error *failure)
{
	entry_decode(draft, entry.at);
	if (key_only)
		keep_key(draft, header);
	else if ((header->extended && !entry_decode_attributes(draft, entry, failure)) ||
		 !(header->entity == ENTITY_DDC ? check_subsystem : check_host)(draft, failure))
		return false;
	if (!draft->nqn[0])
		return BAD_ENTRY(failure, "the NQN is empty, too long or not text");
	if (header->entity == ENTITY_HOST && strcmp(draft->nqn, sender->nqn) != 0)
		return BAD_ENTRY(failure, "a host may register only its own NQN");
	failure->status = STATUS_INVALID_DISCOVERY;
	return record_draft_finish(draft, &sender->ip, &failure->error) &&
	       (record_draft_normalize(draft, &failure->error) || withdraws);
}

bool dim_decode(struct dim_header *header, struct buf *records, unsigned task, struct reader data,
		const struct dim_sender *sender, struct wire_error *failure)
{
	struct record_draft draft;
	size_t without_address = 0;

	if (!decode_header(header, task, &data, failure))
		return false;
	for (size_t i = 0; i < header->count; i++) {
		bool key_only = (task == TASK_UPDATE && i == 0) ||
				(task == TASK_DEREGISTER && header->entity == ENTITY_DDC);
		struct reader entry;

		if (!entry_split(&data, header->extended, &entry))
			return BAD_FIELD(failure, "entry %zu does not fit in TDL", i);
		if (task != TASK_UPDATE && !(key_only && header->key == KEY_BY_PORTID))
			without_address += entry.at[ENTRY_AT_TRADDR] == 0;
		if (without_address > 1)
			return BAD_FIELD(failure, "more than one entry has an empty TRADDR");
		if (!decode_entry(&draft, header, entry, key_only,
				  key_only || task == TASK_DEREGISTER, sender, failure))
			return FAIL_IN(&failure->error, "entry %zu: ", i);
		record_write(records, &draft.fields);
	}
	return true;
}

void dim_encode(struct buf *out, const struct dim_header *header, const struct vec *records)
{
	size_t start = out->len;
	uint8_t *at = buf_extend(out, DIM_HEADER_SIZE);

	put64(at + DIM_AT_COUNT, records->len);
	put16(at + DIM_AT_FORMAT, header->extended ? DIM_FORMAT_EXTENDED : DIM_FORMAT_BASIC);
	put16(at + DIM_AT_ENTITY, (uint16_t)header->entity);
	put16(at + DIM_AT_KEY, (uint16_t)header->key);
	text_to_field(at + DIM_AT_EID, NQN_FIELD_SIZE, header->eid, 0);
	text_to_field(at + DIM_AT_NAME, sizeof(header->name) - 1, header->name, ' ');
	text_to_field(at + DIM_AT_VERSION, sizeof(header->version) - 1, header->version, ' ');
	VEC_EACH (const struct record *, record, records)
		entry_encode(buf_extend(out, entry_wire_size(record, header->extended)), record,
			     false, header->extended);
	put32(out->data + start, (uint32_t)(out->len - start));
}
