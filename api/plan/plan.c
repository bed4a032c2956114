/*
 * /v1/plan. Applying turns the difference from the present state into one bundle of the commands
 * that the other routes make. A bundle that fails half way is undone at the price of reloading the
 * state on every node, so the refusals that can be foreseen are made here first.
 */
#include "api/plan/plan.h"

#include "api/json/ddc_json.h"
#include "api/json/zone_json.h"
#include "store/registry/registration.h"
#include "store/views/preview.h"
#include "store/zoning/aliases.h"
#include "store/zoning/delta.h"
#include "store/zoning/locks.h"
#include "store/zoning/zoning.h"

/* A change to a group's active copy. */
struct enactment {
	struct zoneset delta;
	struct staging staging;
};

struct work {
	struct http_request *request;
	struct model *model;
	json_t *current[PLAN_SECTIONS], *wanted[PLAN_SECTIONS], *ids;
	json_t *changes, *preview;
	bool prune, adds_ports;
	struct vec enactments;
	struct buf bundle;
	struct outcome outcome;
};

void plan_export(struct http_request *request)
{
	request_reply_json(request, MHD_HTTP_OK, plan_document(request_model(request)));
}

/* Takes command. */
static void include(struct work *work, struct buf command)
{
	buf_blob(&work->bundle, command.data, command.len);
	buf_free(&command);
}

/* With seen, the command holds only for the version that the difference was made from. */
static void include_zoning(struct work *work, struct zoning_request zoning,
			   const struct versioned *seen)
{
	char etag[ETAG_SIZE];

	if (seen && seen->key) {
		versioned_etag(seen, etag);
		zoning.if_match = etag;
	} else if (zoning.op == ZONING_PUT_ALIAS || zoning.op == ZONING_PUT_GROUP) {
		zoning.if_none_match = "*";
	}
	zoning.originator = work->model->nqn;
	include(work, zoning_command(work->request->actor, &zoning));
}

static void include_for_alias(struct work *work, enum zoning_op op, const char *name,
			      const struct buf *packed)
{
	const struct alias *alias = aliases_find(work->model, name);

	include_zoning(work,
		       (struct zoning_request){op, .name = name, .payload = reader_of_buf(packed)},
		       alias ? &alias->version : NULL);
}

static bool include_for_group(struct work *work, enum zoning_op op, const char *name,
			      const struct buf *packed)
{
	const struct group *group = zonedb_find(work->model, work->model->nqn, name);
	const char *token = request_header(work->request, "Lock-Token");
	struct zoning_request zoning = {op, .name = name,
					.force = request_flag(work->request, "force"),
					.payload = reader_of_buf(packed)};
	bool edits = op == ZONING_PUT_GROUP || op == ZONING_DELETE_GROUP;
	uint8_t hash[SECRET_HASH_SIZE];

	if (locks_held(work->model, group) && !request_flag(work->request, "dry_run")) {
		if (token)
			secret_hash(hash, token);
		zoning.token_hash = token ? hash : NULL;
		if (!locks_admit(group, zoning.token_hash, &work->outcome))
			return false;
	}
	include_zoning(work, zoning, group && edits ? &group->copies[ZONE_DB_CONFIG] : NULL);
	return true;
}

static struct buf pack_group(struct work *work, const char *name, const json_t *item)
{
	struct buf packed = {0};

	packed_write_header(&packed, work->model->nqn, name);
	zone_json_read_zones(&packed, item, &work->outcome.error);
	return packed;
}

/* The items are in normal form, so reading them again cannot fail. Ports go into one command. */
static bool store(struct work *work, enum plan_section section, const char *key, const json_t *item,
		  struct buf *ports)
{
	struct error *error = &work->outcome.error;
	struct record_draft draft;
	struct ddc_target target;
	struct buf packed = {0};
	bool ok = true;

	if (section == PLAN_ALIASES) {
		zone_json_read_members(&packed, item, error);
		include_for_alias(work, ZONING_PUT_ALIAS, key, &packed);
	} else if (section == PLAN_ZONEGROUPS) {
		packed = pack_group(work, key, item);
		ok = include_for_group(work, ZONING_PUT_GROUP, key, &packed);
	} else if (section == PLAN_SUBSYSTEMS) {
		plan_read_port(&draft, item, error);
		if (!ports->len)
			*ports = registration_admin_command(work->request->actor);
		record_write(ports, &draft.fields);
		work->adds_ports = true;
	} else {
		ddc_json_read(&target, item, error);
		packed =
			ddcs_add_command(work->request->actor, &(struct ddc_request){ORIGIN_ADMIN});
		ddcs_add_target(&packed, &target);
		include(work, buf_move(&packed));
	}
	buf_free(&packed);
	return ok;
}

static bool store_section(struct work *work, enum plan_section section)
{
	struct buf ports = {0};
	const char *key;
	json_t *item;

	json_object_foreach (work->wanted[section], key, item) {
		json_t *before = json_object_get(work->current[section], key);

		if (json_equal(before, item))
			continue;
		plan_describe(work->changes, section, key, before, item);
		if (!store(work, section, key, item, &ports))
			return false;
	}
	if (ports.len)
		include(work, ports);
	return true;
}

static bool is_pruned(const struct work *work, enum plan_section section, const char *key)
{
	return work->prune && work->wanted[section] && !json_object_get(work->wanted[section], key);
}

/* Notes in users, by alias, the group that names it. */
static void note_aliases(json_t *users, const json_t *group)
{
	json_t *zone, *member;
	size_t i, k;

	json_array_foreach (json_object_get(group, "zones"), i, zone)
		json_array_foreach (json_object_get(zone, "members"), k, member)
			if (json_object_get(member, "alias"))
				json_object_set(users,
						json_string_value(json_object_get(member, "alias")),
						json_object_get(group, "name"));
}

/* A new object: the section as it will be. */
static json_t *outcome_of(const struct work *work, enum plan_section section)
{
	json_t *items = work->prune && work->wanted[section] ? json_object()
							     : json_copy(work->current[section]);

	json_object_update(items, work->wanted[section]);
	return items;
}

static bool check_pruned_aliases(struct work *work)
{
	json_t *groups = outcome_of(work, PLAN_ZONEGROUPS), *users = json_object(), *value;
	const char *name;
	bool ok = true;

	json_object_foreach (groups, name, value)
		note_aliases(users, value);
	json_object_foreach (users, name, value)
		if (ok && is_pruned(work, PLAN_ALIASES, name) && aliases_find(work->model, name))
			ok = REFUSE(&work->outcome, OUTCOME_CONFLICT,
				    "the alias '%s' is not in the file, but is used by the "
				    "ZoneGroup '%s'",
				    name, json_string_value(value));
	json_decref(groups);
	json_decref(users);
	return ok;
}

static bool prune_section(struct work *work, enum plan_section section)
{
	struct actor actor = work->request->actor;
	const char *key;
	json_t *item;

	json_object_foreach (work->current[section], key, item) {
		uint64_t id = (uint64_t)json_integer_value(json_object_get(work->ids, key));

		if (!is_pruned(work, section, key))
			continue;
		plan_describe(work->changes, section, key, item, NULL);
		if (section == PLAN_ALIASES)
			include_for_alias(work, ZONING_DELETE_ALIAS, key, &(struct buf){0});
		else if (section == PLAN_SUBSYSTEMS)
			include(work, registration_delete_command(actor, ENTRY_SUBSYSTEM, id));
		else if (section == PLAN_DDCS)
			include(work, ddcs_remove_command(actor, id));
		else if (!include_for_group(work, ZONING_DELETE_GROUP, key, &(struct buf){0}))
			return false;
	}
	return true;
}

/* With NULL for packed, stages a deactivation. */
static void stage(struct work *work, const char *name, const struct buf *packed)
{
	struct group *group = zonedb_obtain(work->model, work->model->nqn, name);
	const struct zoneset *active = &group->zones[ZONE_DB_ACTIVE];
	struct enactment *enactment = mem_alloc(sizeof(*enactment));

	if (packed)
		delta_to_packed(work->model, active, reader_of_buf(packed), &enactment->delta);
	else
		delta_to_nothing(work->model, active, &enactment->delta);
	if (!delta_changes(active, &enactment->delta)) {
		zoneset_free(&enactment->delta);
		free(enactment);
		return;
	}
	enforce_stage(work->model, &enactment->staging, group, &enactment->delta);
	enforce_list_next(&enactment->staging, &enactment->delta);
	vec_push(&work->enactments, enactment);
}

static bool stage_group(struct work *work, const struct index *aliases, const char *name,
			const json_t *item)
{
	struct buf packed = pack_group(work, name, item), resolved = {0};
	bool ok = aliases_resolve_group(aliases, reader_of_buf(&packed), &resolved,
					&work->outcome.error);

	if (!ok) {
		error_prepend(&work->outcome.error, "the ZoneGroup '%s': ", name);
		work->outcome.code = OUTCOME_CONFLICT;
	} else {
		stage(work, name, &resolved);
	}
	buf_free(&packed);
	buf_free(&resolved);
	return ok;
}

/* Stages the file's groups, resolved with the aliases as they will be. */
static bool stage_activations(struct work *work)
{
	json_t *items = outcome_of(work, PLAN_ALIASES), *item;
	struct alias *all = mem_alloc((json_object_size(items) + 1) * sizeof(*all)), *end = all;
	struct index aliases = {0};
	const char *name;
	bool ok = true;

	json_object_foreach (items, name, item) {
		zone_json_read_members(&end->members, item, &work->outcome.error);
		index_add(&aliases, &end->by_name, end, key_str(name));
		end++;
	}
	json_object_foreach (work->wanted[PLAN_ZONEGROUPS], name, item)
		ok = ok && stage_group(work, &aliases, name, item);
	for (struct alias *alias = all; alias < end; alias++) {
		index_remove(&aliases, &alias->by_name);
		buf_free(&alias->members);
	}
	free(all);
	json_decref(items);
	return ok;
}

static void stage_deactivations(struct work *work)
{
	struct vec groups = {0};

	zonedb_sorted(work->model, &groups);
	VEC_EACH (const struct group *, group, &groups)
		if (group->copies[ZONE_DB_ACTIVE].key &&
		    strcmp(group->originator, work->model->nqn) == 0 &&
		    is_pruned(work, PLAN_ZONEGROUPS, group->name))
			stage(work, group->name, NULL);
	vec_free(&groups);
}

/* New ports could keep a path alive; then only the bundle's own check can tell. */
static bool judge_paths(struct work *work)
{
	struct model *model = work->model;
	struct staging all = {0};
	bool ok = true;

	VEC_EACH (const struct enactment *, enactment, &work->enactments) {
		VEC_EACH (void *, zone, &enactment->staging.next)
			vec_push(&all.next, zone);
		VEC_EACH (void *, zone, &enactment->staging.changed)
			vec_push(&all.changed, zone);
	}
	if (request_flag(work->request, "dry_run"))
		work->preview = preview_report(model, &model->settings, &all);
	else if (!request_flag(work->request, "force") && !work->adds_ports)
		ok = preview_guard(model, &model->settings, &all, &work->outcome);
	vec_free(&all.next);
	vec_free(&all.changed);
	return ok;
}

static bool retires_zones(const struct enactment *enactment)
{
	VEC_EACH (const struct active_zone *, zone, &enactment->staging.changed)
		if (zone->phase == ZONE_RETIRING)
			return true;
	return false;
}

/* The groups that only grant go first, so that a zone can move without a moment of no path. */
static bool include_enactments(struct work *work, bool retiring)
{
	VEC_EACH (const struct enactment *, enactment, &work->enactments) {
		const char *name = enactment->staging.group->name;
		bool on = enactment->delta.header.len > 0;

		if (retires_zones(enactment) != retiring)
			continue;
		plan_describe_action(work->changes, on ? "activate" : "deactivate", name);
		if (!include_for_group(work, on ? ZONING_ACTIVATE : ZONING_DEACTIVATE, name,
				       &(struct buf){0}))
			return false;
	}
	return true;
}

static bool enact(struct work *work)
{
	bool ok = stage_activations(work);

	stage_deactivations(work);
	ok = ok && include_enactments(work, false) && include_enactments(work, true) &&
	     (!work->enactments.len || judge_paths(work));
	VEC_EACH (struct enactment *, enactment, &work->enactments) {
		struct group *group = enactment->staging.group;

		enforce_discard(work->model, &enactment->staging);
		zonedb_release(work->model, group);
		zoneset_free(&enactment->delta);
		free(enactment);
	}
	vec_free(&work->enactments);
	return ok;
}

/* DDCs and ports go first: they can meet limits, and until something has changed, no is cheap. */
static bool compare(struct work *work)
{
	if (!plan_read(work->wanted, work->request->body, &work->outcome.error)) {
		work->outcome.code = OUTCOME_INVALID;
		return false;
	}
	for (enum plan_section section = 0; section < PLAN_SECTIONS; section++)
		if (work->wanted[section] || section <= PLAN_ZONEGROUPS)
			work->current[section] = plan_current(work->model, section, work->ids);
	return store_section(work, PLAN_DDCS) && store_section(work, PLAN_SUBSYSTEMS) &&
	       store_section(work, PLAN_ALIASES) && store_section(work, PLAN_ZONEGROUPS) &&
	       (!request_flag(work->request, "activate") || enact(work)) &&
	       (!work->prune || check_pruned_aliases(work)) &&
	       prune_section(work, PLAN_ZONEGROUPS) && prune_section(work, PLAN_ALIASES) &&
	       prune_section(work, PLAN_SUBSYSTEMS) && prune_section(work, PLAN_DDCS);
}

/* By now the request's body is the answer. */
static void applied(void *context, const struct outcome *outcome)
{
	struct http_request *request = context;

	if (request_accept(request, outcome))
		request_reply_json(request, MHD_HTTP_OK, json_incref(request->body));
}

static void submit(struct work *work)
{
	struct http_request *request = work->request;
	bool dry_run = request_flag(request, "dry_run");

	json_decref(request->body);
	request->body = json_pack("{sb sO sO*}", "applied", !dry_run, "changes", work->changes,
				  "preview", work->preview);
	if (work->bundle.len > COMMAND_MAX)
		request_fail(request, MHD_HTTP_CONTENT_TOO_LARGE,
			     "the changes are more than one step holds; split the file");
	else if (dry_run || json_array_size(work->changes) == 0)
		applied(request, &work->outcome);
	else
		cluster_submit(request->api->cluster, &work->bundle, applied, request);
}

static void settled(void *context, const struct outcome *barrier)
{
	struct http_request *request = context;

	if (!request_accept(request, barrier))
		return;
	struct work work = {request,
			    request_model(request),
			    .ids = json_object(),
			    .changes = json_array(),
			    .prune = request_flag(request, "prune"),
			    .bundle = command_begin(COMMAND_BUNDLE, request->actor)};
	if (compare(&work))
		submit(&work);
	else
		request_accept(request, &work.outcome);
	for (enum plan_section section = 0; section < PLAN_SECTIONS; section++) {
		json_decref(work.current[section]);
		json_decref(work.wanted[section]);
	}
	json_decref(work.ids);
	json_decref(work.changes);
	json_decref(work.preview);
	buf_free(&work.bundle);
	outcome_free(&work.outcome);
}

void plan_apply(struct http_request *request)
{
	request_read_settled(request, settled);
}
