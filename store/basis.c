#include "store/basis.h"

#include <xxhash.h>

#include "store/registry/drains.h"
#include "store/state/scope.h"
#include "store/zoning/aliases.h"
#include "store/zoning/pending.h"

/* Hashes are summed, since nodes need not list things in the same order. */
struct sum {
	const struct model *model;
	uint64_t hash;
	struct buf item;
};

static void end_item(struct sum *sum, const char *kind, const char *name)
{
	buf_str(&sum->item, kind);
	buf_str(&sum->item, name);
	sum->hash += XXH3_64bits(sum->item.data, sum->item.len);
	sum->item.len = 0;
	fiber_yield();
}

static void add_alias(struct sum *sum, const char *name)
{
	const struct alias *alias = aliases_find(&sum->model->zonedb, name);

	if (!alias)
		return;
	buf_u32(&sum->item, alias->version.key);
	buf_u32(&sum->item, alias->version.generation);
	end_item(sum, "alias", name);
}

static void add_group(struct sum *sum, const char *name)
{
	const struct group *group = zonedb_find(&sum->model->zonedb, sum->model->state.nqn, name);

	if (!group || !(group->copies[ZONE_DB_CONFIG].key || group->copies[ZONE_DB_ACTIVE].key))
		return;
	for (enum zone_db db = 0; db < ZONE_DBS; db++) {
		buf_u32(&sum->item, group->copies[db].key);
		buf_u32(&sum->item, group->copies[db].generation);
	}
	buf_u8(&sum->item, pending_exists(group));
	end_item(sum, "zonegroup", name);
}

static void add_ports(struct sum *sum, const char *nqn)
{
	INDEX_EACH_KEY (link, &sum->model->registry.by_nqn[ENTRY_SUBSYSTEM], key_str(nqn)) {
		const struct entry *entry = link->item;

		if (entry->source != SOURCE_ADMIN)
			continue;
		buf_u64(&sum->item, entry->id);
		record_write(&sum->item, entry->record);
		end_item(sum, "subsystem", nqn);
	}
}

static void add_name(struct sum *sum, const char *nqn)
{
	const char *name = names_of(&sum->model->names, nqn);

	if (!name)
		return;
	buf_str(&sum->item, name);
	end_item(sum, "name", nqn);
}

static void add_drain(struct sum *sum, const char *address)
{
	if (drains_find(&sum->model->registry, address))
		end_item(sum, "drain", address);
}

static void add_ddc(struct sum *sum, const struct ddc *ddc)
{
	if (!ddc || ddc->origin != ORIGIN_ADMIN)
		return;
	buf_u64(&sum->item, ddc->id);
	buf_u32(&sum->item, ddc->target.flags);
	buf_u32(&sum->item, ddc->target.poll_seconds);
	end_item(sum, "ddc", ddc->target.subnqn);
}

static void add_ddc_at(struct sum *sum, const char *address)
{
	struct host_port at;

	if (host_port_parse(&at, address, &(struct error){0}))
		add_ddc(sum, ddcs_at(&sum->model->ddcs, &at.endpoint));
}

/* all has a link with the name of each. */
static void add_kind(struct sum *sum, const json_t *wanted, const struct index *all,
		     const json_t *scope, void (*add)(struct sum *sum, const char *name))
{
	for (size_t i = 0; i < json_array_size(wanted); i++)
		if (json_is_string(json_array_get(wanted, i)))
			add(sum, json_string_value(json_array_get(wanted, i)));
	if (!json_is_true(wanted) || !all)
		return;
	INDEX_EACH (link, all)
		if (link == index_siblings(link) && scope_has_name(scope, index_key(link)))
			add(sum, index_key(link));
}

uint64_t basis_of_settings(const struct settings *settings)
{
	struct buf text = {0};

	json_write(&text, settings->document);
	uint64_t hash = XXH3_64bits(text.data, text.len);
	buf_free(&text);
	return hash;
}

uint64_t basis_hash(const struct model *model, const json_t *basis, const json_t *scope)
{
	const json_t *groups = json_object_get(basis, "zonegroups");
	struct sum sum = {model};

	add_kind(&sum, json_object_get(basis, "aliases"), &model->zonedb.aliases, scope, add_alias);
	add_kind(&sum, json_object_get(basis, "subsystems"),
		 &model->registry.by_nqn[ENTRY_SUBSYSTEM], NULL, add_ports);
	add_kind(&sum, json_object_get(basis, "names"), &model->names.by_nqn, NULL, add_name);
	add_kind(&sum, json_object_get(basis, "drains"), &model->registry.drains, NULL, add_drain);
	add_kind(&sum, groups, NULL, scope, add_group);
	INDEX_EACH_KEY (link, &model->zonedb.by_originator,
			key_str(json_is_true(groups) ? model->state.nqn : ""))
		if (scope_has_name(scope, ((const struct group *)link->item)->name))
			add_group(&sum, ((const struct group *)link->item)->name);
	add_kind(&sum, json_object_get(basis, "ddcs"), NULL, NULL, add_ddc_at);
	if (json_is_true(json_object_get(basis, "ddcs")))
		INDEX_EACH (link, &model->ddcs.by_id)
			add_ddc(&sum, link->item);
	if (json_object_get(basis, "settings"))
		sum.hash += basis_of_settings(&model->state.settings);
	buf_free(&sum.item);
	return sum.hash;
}
