/* Between the plan's document and its sections in normal form. */
#include "api/json/ddc_json.h"
#include "api/json/entry_json.h"
#include "api/json/zone_json.h"
#include "api/plan/plan.h"
#include "common/hex.h"
#include "common/record_json.h"
#include "store/registry/drains.h"
#include "store/zoning/aliases.h"

const char *const plan_section_names[PLAN_SECTIONS] = {
	"aliases", "zonegroups", "subsystems", "ddcs", "names", "drains", "settings"};

/* Takes item. False if the key is taken. */
static bool put(json_t *section, const char *key, json_t *item, struct error *error)
{
	bool fresh = !json_object_get(section, key);

	json_object_set_new(section, key, item);
	fiber_yield();
	return fresh || FAIL(error, "'%s' is in the file twice", key);
}

static json_t *alias_item(const char *name, const struct buf *packed)
{
	return json_pack("{ss so}", "name", name, "members",
			 member_list_json(reader_of_buf(packed)));
}

static json_t *group_item(const struct buf *packed)
{
	fiber_yield();
	return json_stringn_nocheck((const char *)packed->data, packed->len);
}

struct reader plan_packed_group(const json_t *item)
{
	return reader_of(json_string_value(item), json_string_length(item));
}

/* The fields that tell two registrations apart. */
const char *plan_port_key(struct buf *key, const struct record *record)
{
	key->len = 0;
	buf_printf(key, "%s at %s%s%s", record->nqn, record->traddr, record->trsvcid[0] ? " " : "",
		   record->trsvcid);
	if (record->trtype == TRTYPE_RDMA)
		buf_printf(key, " rdma");
	if (record->tsas_len) {
		buf_printf(key, " tsas ");
		hex_append(key, record->tsas, record->tsas_len);
	}
	return buf_text(key);
}

static bool is_among(const json_t *only, const char *key)
{
	return !only || json_object_get(only, key);
}

static void current_aliases(struct model *model, const json_t *only, json_t *section, json_t *ids)
{
	struct vec aliases = {0};

	aliases_sorted(&model->zonedb, &aliases);
	VEC_EACH (const struct alias *, alias, &aliases) {
		if (is_among(only, alias_name(alias)))
			json_object_set_new(section, alias_name(alias),
					    alias_item(alias_name(alias), &alias->block->members));
		fiber_yield();
	}
	vec_free(&aliases);
}

static void current_groups(struct model *model, const json_t *only, json_t *section, json_t *ids)
{
	struct vec groups = {0};

	zonedb_sorted(&model->zonedb, &groups);
	VEC_EACH (const struct group *, group, &groups) {
		struct buf packed = {0};

		if (!group->copies[ZONE_DB_CONFIG].key || !is_among(only, group->name) ||
		    strcmp(group->originator, model->state.nqn) != 0)
			continue;
		zoneset_pack(&group->zones[ZONE_DB_CONFIG], NULL, &packed);
		json_object_set_new(section, group->name, group_item(&packed));
		buf_free(&packed);
		fiber_yield();
	}
	vec_free(&groups);
}

static void current_ports(struct model *model, const json_t *only, json_t *section, json_t *ids)
{
	struct buf key = {0};

	LIST_EACH (node, &model->registry.entries[ENTRY_SUBSYSTEM]) {
		const struct entry *entry = CONTAINER_OF(node, struct entry, order);

		fiber_yield();
		if (entry->source != SOURCE_ADMIN ||
		    !is_among(only, plan_port_key(&key, entry->record)))
			continue;
		json_object_set_new(section, buf_text(&key), record_json_brief(entry->record));
		if (ids)
			json_object_set_new(ids, buf_text(&key), json_of_u64(entry->id));
	}
	buf_free(&key);
}

static void current_ddcs(struct model *model, const json_t *only, json_t *section, json_t *ids)
{
	char key[ENDPOINT_TEXT_SIZE];

	INDEX_EACH (link, &model->ddcs.by_id) {
		const struct ddc *ddc = link->item;

		if (ddc->origin != ORIGIN_ADMIN)
			continue;
		json_object_set_new(section, endpoint_format(&ddc->target.endpoint, key),
				    ddc_json_write(&ddc->target));
		if (ids)
			json_object_set_new(ids, key, json_of_u64(ddc->id));
		fiber_yield();
	}
}

static json_t *name_item(const char *nqn, const char *name)
{
	return json_pack("{ss ss}", "nqn", nqn, "name", name);
}

static void current_names(struct model *model, const json_t *only, json_t *section, json_t *ids)
{
	struct vec names = {0};

	INDEX_EACH (link, &model->names.by_nqn) {
		if (is_among(only, index_key(link)))
			vec_push(&names, names_of(&model->names, index_key(link)));
		fiber_yield();
	}
	vec_sort_unique(&names, vec_order_texts);
	VEC_EACH (const char *, name, &names) {
		const char *nqn = names_nqn(&model->names, name);

		json_object_set_new(section, nqn, name_item(nqn, name));
		fiber_yield();
	}
	vec_free(&names);
}

static json_t *drain_item(const char *address)
{
	return json_pack("{ss}", "address", address);
}

static void current_drains(struct model *model, const json_t *only, json_t *section, json_t *ids)
{
	struct vec addresses = {0};

	INDEX_EACH (link, &model->registry.drains)
		vec_push(&addresses, index_key(link));
	vec_sort_unique(&addresses, vec_order_texts);
	VEC_EACH (const char *, address, &addresses)
		json_object_set_new(section, address, drain_item(address));
	vec_free(&addresses);
}

static void current_settings(struct model *model, const json_t *only, json_t *section, json_t *ids)
{
	json_object_set(section, PLAN_SETTINGS_KEY, model->state.settings.document);
}

json_t *plan_current(struct model *model, enum plan_section section, const json_t *only,
		     json_t *ids)
{
	static void (*const collectors[PLAN_SECTIONS])(struct model *, const json_t *, json_t *,
						       json_t *) = {
		current_aliases, current_groups, current_ports,	  current_ddcs,
		current_names,	 current_drains, current_settings};
	json_t *items = json_object();

	collectors[section](model, only, items, ids);
	return items;
}

static bool read_name(const json_t *item, const char *fields, size_t max, const char **name,
		      struct error *error)
{
	return json_expect_fields(item, fields, error) && json_require(item, "name", error) &&
	       json_get_string(item, "name", name, error) &&
	       (packed_check_name(*name, max, error) || FAIL_IN_FIELD(error, "name"));
}

static bool read_alias(json_t *section, const json_t *item, struct error *error)
{
	struct buf packed = {0};
	const char *name = "";
	bool ok = read_name(item, "name members", ZONE_NAME_MAX, &name, error) &&
		  zone_json_read_alias(&packed, item, error) &&
		  put(section, name, alias_item(name, &packed), error);

	buf_free(&packed);
	return ok;
}

static bool read_group(json_t *section, const char *originator, const json_t *item,
		       struct error *error)
{
	struct buf packed = {0};
	const char *name = "";

	if (!read_name(item, "name zones", ZONEGROUP_NAME_MAX, &name, error))
		return false;
	packed_write_header(&packed, originator, name);
	bool ok = zone_json_read_zones(&packed, item, error) &&
		  (packed.len <= ZONEGROUP_PACKED_MAX ||
		   FAIL_AT(error, "zones", "this is more than a ZoneGroup holds")) &&
		  put(section, name, group_item(&packed), error);
	buf_free(&packed);
	return ok;
}

bool plan_read_port(struct record_draft *draft, const json_t *item, struct error *error)
{
	bool lax = false;

	if (!json_object_get(item, "lax_nqn"))
		return entry_json_read(draft, item, false, error);
	json_t *rest = json_copy((json_t *)item);
	json_object_del(rest, "lax_nqn");
	bool ok = json_get_bool(item, "lax_nqn", &lax, error) &&
		  entry_json_read(draft, rest, lax, error);
	json_decref(rest);
	return ok;
}

static bool read_port(json_t *section, const json_t *item, struct error *error)
{
	struct record_draft draft;
	struct buf key = {0};
	bool ok = plan_read_port(&draft, item, error) &&
		  put(section, plan_port_key(&key, &draft.fields), record_json_brief(&draft.fields),
		      error);

	buf_free(&key);
	return ok;
}

static bool read_ddc(json_t *section, const json_t *item, struct error *error)
{
	char key[ENDPOINT_TEXT_SIZE];
	struct ddc_target target;

	return ddc_json_read(&target, item, error) &&
	       put(section, endpoint_format(&target.endpoint, key), ddc_json_write(&target), error);
}

static bool read_given_name(json_t *section, const json_t *item, struct error *error)
{
	const char *nqn = "", *name = "";

	return json_expect_fields(item, "nqn name", error) && json_require(item, "nqn", error) &&
	       json_require(item, "name", error) && json_get_string(item, "nqn", &nqn, error) &&
	       json_get_string(item, "name", &name, error) &&
	       (nqn_check(nqn, error) || FAIL_IN_FIELD(error, "nqn")) &&
	       (names_check(name, error) || FAIL_IN_FIELD(error, "name")) &&
	       put(section, nqn, name_item(nqn, name), error);
}

static bool read_drain(json_t *section, const json_t *item, struct error *error)
{
	char key[ENDPOINT_TEXT_SIZE];
	const char *address = "";
	struct endpoint at;

	return json_expect_fields(item, "address", error) && json_require(item, "address", error) &&
	       json_get_string(item, "address", &address, error) &&
	       (drains_parse(&at, address, error) || FAIL_IN_FIELD(error, "address")) &&
	       drains_format(&at, key) && put(section, key, drain_item(key), error);
}

static bool check_names_differ(const json_t *items, struct error *error)
{
	json_t *seen = json_object();
	bool ok = true;

	for (size_t i = 0; ok && i < json_array_size(items); i++)
		ok = put(seen, json_string_value(json_object_get(json_array_get(items, i), "name")),
			 json_true(), error) ||
		     FAIL_IN_FIELD(error, "name") || FAIL_IN_FIELD(error, "names[%zu]", i);
	request_discard_json(seen);
	return ok;
}

bool plan_read_settings(json_t **section, const json_t *patch, const struct settings *now,
			struct error *error)
{
	struct settings merged;

	if (!patch)
		return true;
	if (!settings_merge(&merged, now, patch, error))
		return FAIL_IN_FIELD(error, "settings");
	*section = json_pack("{sO}", PLAN_SETTINGS_KEY, merged.document);
	settings_free(&merged);
	return true;
}

static bool read_item(json_t *items, enum plan_section section, const char *originator,
		      const json_t *item, struct error *error)
{
	if (section == PLAN_ALIASES)
		return read_alias(items, item, error);
	if (section == PLAN_ZONEGROUPS)
		return read_group(items, originator, item, error);
	if (section == PLAN_NAMES)
		return read_given_name(items, item, error);
	if (section == PLAN_DRAINS)
		return read_drain(items, item, error);
	return section == PLAN_SUBSYSTEMS ? read_port(items, item, error)
					  : read_ddc(items, item, error);
}

bool plan_read(json_t *wanted[PLAN_SETTINGS], const json_t *document, const struct model *model,
	       struct error *error)
{
	uint32_t version = PLAN_VERSION;

	if (!json_get_uint(document, "version", 0, INT32_MAX, &version, error))
		return false;
	if (version != PLAN_VERSION)
		return FAIL_AT(error, "version", "this release reads version %d, not %u",
			       PLAN_VERSION, version);
	if (!json_expect_fields(document,
				"version aliases zonegroups subsystems ddcs names drains settings",
				error))
		return false;
	for (enum plan_section section = 0; section < PLAN_SETTINGS; section++) {
		json_t *items = NULL, *item;
		size_t i;

		if (!json_get_array(document, plan_section_names[section], &items, error))
			return false;
		wanted[section] = items ? json_object() : NULL;
		json_array_foreach (items, i, item)
			if (!read_item(wanted[section], section, model->state.nqn, item, error))
				return FAIL_IN_FIELD(error, "%s[%zu]", plan_section_names[section],
						     i);
	}
	return check_names_differ(json_object_get(document, "names"), error);
}
