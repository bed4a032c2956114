#include "api/json/entry_json.h"

#include <stdio.h>

#include "common/record_json.h"
#include "common/text.h"
#include "common/text_check.h"
#include "store/registry/claims.h"
#include "store/views/grants.h"

#define WRITABLE                                                                                   \
	"nqn traddr trsvcid trtype adrfam subtype treq portid cntlid asqsz tsas symbolic_name"
/* So that what was read can be posted again. */
#define IGNORED                                                                                    \
	" id ncc source eid owner entity_name entity_version ddc port_local warning held "         \
	"drained approvable enforcement enforcement_detail"

static void put(json_t *object, const char *name, json_t *value)
{
	json_object_set_new_nocheck(object, name, value);
}

json_t *entry_json_write(const struct entry *entry)
{
	const struct record *record = entry->record;
	struct reader hostid = record_attribute(record, ATTRIBUTE_HOSTID);
	char label[LABEL_MAX + 1], uuid[UUID_TEXT_SIZE] = "";
	json_t *object = json_object();

	put(object, "id", json_of_u64(entry->id));
	put(object, "nqn", json_of_text(record->nqn));
	put(object, "trtype", json_of_word(record_transports, record->trtype));
	put(object, "adrfam", json_of_word(record_families, record->adrfam));
	put(object, "traddr", json_of_text(record->traddr));
	if (record_kind(record) == ENTRY_HOST) {
		if (hostid.left == HOSTID_SIZE)
			text_from_uuid(uuid, hostid.at);
		put(object, "hostid", json_string(uuid));
	} else {
		put(object, "trsvcid", json_of_text(record->trsvcid));
		put(object, "subtype", json_of_word(record_subtypes, record->subtype));
		put(object, "treq", json_integer(record->treq));
		put(object, "portid", json_integer(record->portid));
		put(object, "cntlid", json_integer(record->cntlid));
		put(object, "asqsz", json_integer(record->asqsz));
		put(object, "tsas", json_of_hex(record->tsas, record->tsas_len));
	}
	record_label(record, label);
	put(object, "symbolic_name", json_of_text(label));
	put(object, "ncc", json_boolean(entry->ncc));
	put(object, "source", json_of_word(entry_sources, (uint8_t)entry->source));
	put(object, "eid", json_of_text(entry_eid(entry)));
	put(object, "owner", json_of_text(entry_owner(entry)[0] == ' ' ? "" : entry_owner(entry)));
	if (entry->ddc)
		put(object, "ddc", json_of_u64(entry->ddc));
	if (entry->marks & MARK_PORT_LOCAL)
		put(object, "port_local", json_true());
	if (entry->marks & MARK_DRAINED)
		put(object, "drained", json_true());
	put(object, "entity_name", json_of_text(entry->entity_name));
	put(object, "entity_version", json_of_text(entry->entity_version));
	return object;
}

static void put_presence(json_t *object, const struct attendee *attendee)
{
	uint64_t since = attendee && attendee->node_slots ? attendee->connected_ms : 0,
		 seen = attendee ? attendee->seen_ms : 0;

	put(object, "connected_since", since ? json_of_time(since) : json_null());
	put(object, "last_seen", seen ? json_of_time(seen) : json_null());
}

json_t *entry_json_write_judged(const struct views *views, const struct entry *entry)
{
	const struct settings *settings = &views->state->settings;
	const char *warning = claims_warning(views->registry, entry), *detail;
	enum enforcement enforcement = grants_enforcement(views, entry, &detail);
	json_t *object = entry_json_write(entry);

	if (record_kind(entry->record) == ENTRY_HOST)
		put_presence(object, presence_find(views->presence, entry->record->nqn,
						   &entry->record->ip));
	if (enforcement)
		put(object, "enforcement", json_of_word(enforcement_words, (uint8_t)enforcement));
	if (detail)
		put(object, "enforcement_detail", json_string(detail));
	if (warning)
		put(object, "warning", json_string(warning));
	if (claims_is_held(settings, entry))
		put(object, "held", json_true());
	if (record_kind(entry->record) == ENTRY_SUBSYSTEM &&
	    claims_in_doubt(settings, entry, MARK_FOREIGN | MARK_UNPROVEN))
		put(object, "approvable", json_true());
	return object;
}

static bool read_text(const json_t *object, const char *name, char *out, size_t size,
		      struct error *error)
{
	const char *text = "";

	if (!json_get_string(object, name, &text, error))
		return false;
	text_copy(out, size, text);
	return (strlen(text) < size && text_is_clean(text)) ||
	       FAIL_AT(error, name, "must be at most %zu bytes of text", size - 1);
}

static bool read_nqn(struct record_draft *draft, const json_t *object, bool lax,
		     struct error *error)
{
	if (!json_require(object, "nqn", error) ||
	    !read_text(object, "nqn", draft->nqn, sizeof(draft->nqn), error))
		return false;
	if (!nqn_check(draft->nqn, error))
		return FAIL_IN_FIELD(error, "nqn");
	return lax || nqn_is_well_formed(draft->nqn) ||
	       FAIL_AS(error, ERROR_NOT_AN_NQN, "nqn", "'%s' does not look like nqn.YYYY-MM.domain",
		       draft->nqn);
}

static bool read_transport(struct record_draft *draft, const json_t *object, struct error *error)
{
	const json_t *port = json_object_get(object, "trsvcid");
	struct record *fields = &draft->fields;

	fields->trtype = TRTYPE_TCP;
	if (!json_get_word(object, "trtype", record_transports, &fields->trtype, error) ||
	    !json_require(object, "traddr", error) ||
	    !read_text(object, "traddr", draft->traddr, sizeof(draft->traddr), error))
		return false;
	fields->adrfam = record_implied_family(fields);
	if (fields->trtype != TRTYPE_FC && !json_require(object, "trsvcid", error))
		return false;
	if (json_is_integer(port))
		snprintf(draft->trsvcid, sizeof(draft->trsvcid), "%lld", json_integer_value(port));
	else if (!read_text(object, "trsvcid", draft->trsvcid, sizeof(draft->trsvcid), error))
		return false;
	return json_get_word(object, "adrfam", record_families, &fields->adrfam, error);
}

static bool read_details(struct record_draft *draft, const json_t *object, struct error *error)
{
	uint32_t treq = 0, portid = 0, cntlid = CNTLID_DYNAMIC, asqsz = ASQSZ_DEFAULT;
	struct record *fields = &draft->fields;
	char label[LABEL_MAX + 1];
	struct buf tsas = {0};

	fields->subtype = SUBTYPE_NVME;
	bool ok = json_get_word(object, "subtype", record_subtypes, &fields->subtype, error) &&
		  json_get_uint(object, "treq", 0, UINT8_MAX, &treq, error) &&
		  json_get_uint(object, "portid", 0, UINT16_MAX, &portid, error) &&
		  json_get_uint(object, "cntlid", 0, UINT16_MAX, &cntlid, error) &&
		  json_get_uint(object, "asqsz", 0, UINT16_MAX, &asqsz, error) &&
		  json_get_hex(object, "tsas", TSAS_SIZE, &tsas, error) &&
		  read_text(object, "symbolic_name", label, sizeof(label), error);
	fields->treq = (uint8_t)treq;
	fields->portid = (uint16_t)portid;
	fields->cntlid = (uint16_t)cntlid;
	fields->asqsz = (uint16_t)asqsz;
	if (ok && tsas.len)
		memcpy(draft->tsas, tsas.data, tsas.len);
	buf_free(&tsas);
	if (ok && label[0])
		record_draft_attribute(
			draft, text_is_ascii(label) ? ATTRIBUTE_LABEL : ATTRIBUTE_LABEL_UTF8, label,
			strlen(label));
	return ok;
}

bool entry_json_read(struct record_draft *draft, const json_t *object, bool lax,
		     struct error *error)
{
	record_draft_init(draft);
	return json_expect_fields(object, WRITABLE IGNORED, error) &&
	       read_nqn(draft, object, lax, error) && read_transport(draft, object, error) &&
	       read_details(draft, object, error) && record_draft_finish(draft, NULL, error) &&
	       record_draft_normalize(draft, error);
}
