#include "common/record_json.h"

const struct json_word record_transports[] = {
	{"tcp", TRTYPE_TCP}, {"rdma", TRTYPE_RDMA}, {"fc", TRTYPE_FC}, {NULL, 0}};
const struct json_word record_families[] = {
	{"ipv4", IP_V4}, {"ipv6", IP_V6}, {"ib", ADRFAM_IB}, {"fc", ADRFAM_FC}, {NULL, 0}};
const struct json_word record_subtypes[] = {
	{"nvme", SUBTYPE_NVME}, {"referral", SUBTYPE_REFERRAL}, {NULL, 0}};

uint8_t record_implied_family(const struct record *record)
{
	if (record->trtype == TRTYPE_FC)
		return ADRFAM_FC;
	return strchr(record->traddr, ':') ? IP_V6 : IP_V4;
}

static json_t *unless(unsigned value, unsigned usual)
{
	return value == usual ? NULL : json_integer(value);
}

json_t *record_json_brief(const struct record *record)
{
	char label[LABEL_MAX + 1];

	record_label(record, label);
	return json_pack(
		"{ss ss ss* so* so* so* so* so* so* so* so* ss* so*}", "nqn", record->nqn, "traddr",
		record->traddr, "trsvcid", record->trsvcid[0] ? record->trsvcid : NULL, "trtype",
		record->trtype == TRTYPE_TCP ? NULL
					     : json_of_word(record_transports, record->trtype),
		"adrfam",
		record->adrfam == record_implied_family(record)
			? NULL
			: json_of_word(record_families, record->adrfam),
		"subtype",
		record->subtype == SUBTYPE_NVME ? NULL
						: json_of_word(record_subtypes, record->subtype),
		"treq", unless(record->treq, 0), "portid", unless(record->portid, 0), "cntlid",
		unless(record->cntlid, CNTLID_DYNAMIC), "asqsz",
		unless(record->asqsz, ASQSZ_DEFAULT), "tsas",
		record_has_default_tsas(record) ? NULL
						: json_of_hex(record->tsas, record->tsas_len),
		"symbolic_name", label[0] ? label : NULL, "lax_nqn",
		nqn_is_well_formed(record->nqn) ? NULL : json_true());
}
