/*
 * /v1/plan. Applying turns the difference from the present state into one bundle of the commands
 * that the other routes make. Each is tried in a preview as it is added, which tells the next what
 * is left to do, and keeps a plan that cannot apply out of the log.
 */
#include "api/plan/plan.h"

#include "api/http/examine.h"
#include "api/http/submit.h"
#include "api/json/ddc_json.h"
#include "api/json/zone_json.h"
#include "store/change.h"
#include "store/registry/ddc_add.h"
#include "store/registry/drains.h"
#include "store/registry/registration.h"
#include "store/state/scope.h"
#include "store/zoning/aliases.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"
#include "store/zoning/zoning.h"

/* Of a section with more items than this, the basis has all that there are. */
#define BASIS_NAMES_MAX 1000

struct work {
	struct http_request *request;
	struct model *model;
	json_t *current[PLAN_SECTIONS], *wanted[PLAN_SECTIONS], *ids;
	json_t *preview, *warnings;
	bool prune;
	struct change change;
	struct buf changes, bundle;
	struct outcome outcome;
};

/* Takes command. */
static bool include(struct work *work, struct buf command)
{
	bool ok = fiber_is_cancelled() ? REFUSE(&work->outcome, OUTCOME_UNAVAILABLE, "cancelled")
				       : change_try(&work->change, &command, &work->outcome);

	buf_u32(&work->bundle, (uint32_t)command.len);
	fiber_append(&work->bundle, reader_of_buf(&command));
	buf_free(&command);
	fiber_yield();
	return ok;
}

/* With seen, the command holds only for the version that the difference was made from. */
static bool include_zoning(struct work *work, struct zoning_request zoning,
			   const struct versioned *seen)
{
	char etag[ETAG_SIZE];

	if (seen && seen->key) {
		versioned_etag(seen, etag);
		zoning.if_match = etag;
	} else if (zoning.op == ZONING_PUT_ALIAS || zoning.op == ZONING_PUT_GROUP) {
		zoning.if_none_match = "*";
	}
	zoning.originator = work->model->state.nqn;
	return include(work, zoning_command(work->request->actor, &zoning));
}

static bool include_for_alias(struct work *work, struct zoning_request zoning)
{
	const struct alias *alias = aliases_find(&work->model->zonedb, zoning.name);
	uint8_t hash[SECRET_HASH_SIZE];

	zoning.token_hash = request_lock_hash(work->request, hash);
	return include_zoning(work, zoning, alias ? &alias->version : NULL);
}

static const struct group *find_group(const struct work *work, const char *name)
{
	return zonedb_find(&work->model->zonedb, work->model->state.nqn, name);
}

/* The one Lock-Token goes only to the groups that are locked. */
static bool include_for_group(struct work *work, struct zoning_request zoning)
{
	const struct group *group = find_group(work, zoning.name);
	bool edits = zoning.op == ZONING_PUT_GROUP || zoning.op == ZONING_DELETE_GROUP;
	uint8_t hash[SECRET_HASH_SIZE];

	zoning.force = request_flag(work->request, "force");
	if (locks_held(&work->model->zonedb, group) && !work->request->dry_run &&
	    !request_is_for_review(work->request)) {
		zoning.token_hash = request_lock_hash(work->request, hash);
		if (!locks_admit(&work->model->zonedb, group, zoning.token_hash, &work->outcome))
			return false;
	}
	return include_zoning(work, zoning, group && edits ? &group->copies[ZONE_DB_CONFIG] : NULL);
}

/* A name that the file moves to another NQN is given up first, so that two can be swapped. */
static bool store_name(struct work *work, const char *nqn, const json_t *item)
{
	const char *name = json_string_value(json_object_get(item, "name"));
	const char *owner = names_nqn(&work->model->names, name);
	const char *alike = names_lookalike(&work->model->names, name, nqn);
	struct actor actor = work->request->actor;

	if (alike && !json_object_get(work->wanted[PLAN_NAMES], alike))
		return REFUSE_AT(&work->outcome, OUTCOME_CONFLICT, "name", "'%s' is taken by %s",
				 name, alike);
	if (owner && json_object_get(work->wanted[PLAN_NAMES], owner) &&
	    !include(work, names_command(actor, owner, "")))
		return false;
	return include(work, names_command(actor, nqn, name));
}

/* Zoning is turned on only once the zones are active. Other settings may be needed before. */
static bool store_settings(struct work *work, bool zones_are_active)
{
	const json_t *now = work->model->state.settings.document;
	json_t *patch = json_object(), *value;
	const char *name;

	json_object_foreach (json_object_get(work->wanted[PLAN_SETTINGS], PLAN_SETTINGS_KEY), name,
			     value)
		if (!json_equal(value, json_object_get(now, name)) &&
		    (zones_are_active || strcmp(name, "zoning_enabled") != 0 ||
		     json_is_false(value)))
			json_object_set(patch, name, value);
	bool ok = !json_object_size(patch) ||
		  include(work, settings_command(work->request->actor, patch,
						 request_flag(work->request, "force")));
	json_decref(patch);
	return ok;
}

static bool include_drain(struct work *work, enum drain_op op, const char *address)
{
	struct endpoint at;

	drains_parse(&at, address, &work->outcome.error);
	return include(work, drains_command(work->request->actor, op, &at));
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
		ok = include_for_alias(work,
				       (struct zoning_request){ZONING_PUT_ALIAS, .name = key,
							       .payload = reader_of_buf(&packed)});
	} else if (section == PLAN_ZONEGROUPS) {
		ok = include_for_group(work,
				       (struct zoning_request){ZONING_PUT_GROUP, .name = key,
							       .payload = plan_packed_group(item)});
	} else if (section == PLAN_NAMES) {
		ok = store_name(work, key, item);
	} else if (section == PLAN_DRAINS) {
		ok = include_drain(work, DRAIN_ANYWAY, key);
	} else if (section == PLAN_SETTINGS) {
		ok = store_settings(work, false);
	} else if (section == PLAN_SUBSYSTEMS) {
		plan_read_port(&draft, item, error);
		if (!ports->len)
			*ports = registration_admin_command(work->request->actor);
		record_write(ports, &draft.fields);
	} else {
		ddc_json_read(&target, item, error);
		packed =
			ddcs_add_command(work->request->actor, &(struct ddc_request){ORIGIN_ADMIN});
		ddcs_add_target(&packed, &target);
		ok = include(work, buf_move(&packed));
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

		fiber_yield();
		if (json_equal(before, item))
			continue;
		plan_describe(&work->changes, section, key, before, item);
		if (!store(work, section, key, item, &ports))
			return false;
	}
	return !ports.len || include(work, ports);
}

static bool is_pruned(const struct work *work, enum plan_section section, const char *key)
{
	return work->prune && work->wanted[section] &&
	       !json_object_get(work->wanted[section], key) &&
	       scope_has_name(work->request->token.scope, key);
}

static bool prune_alias(struct work *work, const char *name)
{
	const struct group *user = aliases_user(&work->model->zonedb, name);

	if (user)
		return REFUSE(
			&work->outcome, OUTCOME_CONFLICT,
			"the alias '%s' is not in the file, but is used by the ZoneGroup '%s'",
			name, user->name);
	return include_for_alias(work, (struct zoning_request){ZONING_DELETE_ALIAS, .name = name});
}

static bool prune(struct work *work, enum plan_section section, const char *key)
{
	uint64_t id = (uint64_t)json_integer_value(json_object_get(work->ids, key));
	struct actor actor = work->request->actor;

	if (section == PLAN_ALIASES)
		return prune_alias(work, key);
	if (section == PLAN_NAMES)
		return include(work, names_command(actor, key, ""));
	if (section == PLAN_DRAINS)
		return include_drain(work, DRAIN_END, key);
	if (section == PLAN_ZONEGROUPS)
		return include_for_group(work,
					 (struct zoning_request){ZONING_DELETE_GROUP, .name = key});
	return include(work, section == PLAN_DDCS
				     ? ddcs_remove_command(actor, id)
				     : registration_delete_command(actor, ENTRY_SUBSYSTEM, id));
}

static bool prune_section(struct work *work, enum plan_section section)
{
	const char *key;
	json_t *item;

	json_object_foreach (work->current[section], key, item) {
		if (!is_pruned(work, section, key))
			continue;
		plan_describe(&work->changes, section, key, item, NULL);
		if (!prune(work, section, key))
			return false;
	}
	return true;
}

/* Activates the file's groups that have pending edits. Unless all, skips those that remove any. */
static bool activate_groups(struct work *work, bool all)
{
	const char *name;
	json_t *item;

	json_object_foreach (work->wanted[PLAN_ZONEGROUPS], name, item) {
		const struct group *group = find_group(work, name);

		if (!pending_exists(group) ||
		    (!all && pending_removes_members(&work->model->zonedb, group)))
			continue;
		plan_describe_action(&work->changes, "activate", name);
		if (!include_for_group(work,
				       (struct zoning_request){ZONING_ACTIVATE, .name = name}))
			return work->outcome.code != OUTCOME_LOCKED &&
			       FAIL_IN(&work->outcome.error, "the ZoneGroup '%s': ", name);
	}
	return true;
}

static bool deactivate_pruned(struct work *work)
{
	struct vec groups = {0};
	bool ok = true;

	zonedb_sorted(&work->model->zonedb, &groups);
	VEC_EACH (const struct group *, group, &groups) {
		if (!ok || !group->copies[ZONE_DB_ACTIVE].key ||
		    strcmp(group->originator, work->model->state.nqn) != 0 ||
		    !is_pruned(work, PLAN_ZONEGROUPS, group->name))
			continue;
		plan_describe_action(&work->changes, "deactivate", group->name);
		ok = include_for_group(
			work, (struct zoning_request){ZONING_DEACTIVATE, .name = group->name});
	}
	vec_free(&groups);
	return ok;
}

/* What grants goes before what takes away, so that the guard lets a zone move between groups. */
static bool build_bundle(struct work *work)
{
	return store_section(work, PLAN_SETTINGS) && prune_section(work, PLAN_NAMES) &&
	       store_section(work, PLAN_NAMES) && prune_section(work, PLAN_DRAINS) &&
	       store_section(work, PLAN_DRAINS) && store_section(work, PLAN_DDCS) &&
	       store_section(work, PLAN_SUBSYSTEMS) && store_section(work, PLAN_ALIASES) &&
	       store_section(work, PLAN_ZONEGROUPS) &&
	       (!request_flag(work->request, "activate") ||
		(activate_groups(work, false) && activate_groups(work, true) &&
		 deactivate_pruned(work))) &&
	       store_settings(work, true) && prune_section(work, PLAN_ZONEGROUPS) &&
	       prune_section(work, PLAN_ALIASES) && prune_section(work, PLAN_SUBSYSTEMS) &&
	       prune_section(work, PLAN_DDCS);
}

/* Keeps the sections with the request, for a second try, so that a large body can go. */
static bool read_document(struct work *work)
{
	struct http_request *request = work->request;
	json_t *sections[PLAN_SETTINGS] = {0};
	bool ok = plan_read(sections, request->body, work->model, &work->outcome.error);

	request->kept = json_array();
	for (enum plan_section section = 0; section < PLAN_SETTINGS; section++)
		json_array_append_new(request->kept,
				      sections[section] ? sections[section] : json_null());
	json_array_append(request->kept, json_object_get(request->body, "settings"));
	request_drop_body(request);
	return ok;
}

static bool read_sections(struct work *work)
{
	struct http_request *request = work->request;

	if ((!request->kept && !read_document(work)) ||
	    !plan_read_settings(&work->wanted[PLAN_SETTINGS],
				json_array_get(request->kept, PLAN_SETTINGS),
				&work->model->state.settings, &work->outcome.error)) {
		work->outcome.code = OUTCOME_INVALID;
		return false;
	}
	for (enum plan_section section = 0; section < PLAN_SECTIONS; section++) {
		if (section < PLAN_SETTINGS &&
		    json_is_object(json_array_get(request->kept, section)))
			work->wanted[section] = json_array_get(request->kept, section);
		if (work->wanted[section])
			work->current[section] =
				plan_current(work->model, section,
					     work->prune ? NULL : work->wanted[section], work->ids);
	}
	return true;
}

/* A new value: what of the section the plan was compared with. */
static json_t *basis_of_section(const struct work *work, enum plan_section section)
{
	const char *key;
	json_t *item;

	if (work->prune || section == PLAN_SETTINGS ||
	    json_object_size(work->wanted[section]) > BASIS_NAMES_MAX)
		return json_true();

	json_t *names = json_array();
	json_object_foreach (work->wanted[section], key, item)
		json_array_append_new(names, section == PLAN_SUBSYSTEMS
						     ? json_incref(json_object_get(item, "nqn"))
						     : json_string(key));
	return names;
}

static json_t *basis_of(const struct work *work)
{
	json_t *basis = json_object();

	for (enum plan_section section = 0; section < PLAN_SECTIONS; section++)
		if (work->wanted[section])
			json_object_set_new(basis, plan_section_names[section],
					    basis_of_section(work, section));
	return basis;
}

static bool try_plan(struct work *work)
{
	struct http_request *request = work->request;

	change_begin_preview(&work->change, work->model);
	bool ok = build_bundle(work);
	if (ok && request->dry_run)
		work->preview = change_report(&work->change);
	/* The guard waits for whoever first checks a preview's id, or the scope of a review. */
	else if (ok && !request_flag(request, "force") && !request_query(request, "preview") &&
		 !request_is_for_review(request))
		ok = change_check_guard(&work->change, &work->outcome);
	work->warnings = json_copy(work->model->zonedb.edits.warnings);
	change_end_preview(&work->change);
	return ok;
}

static void write_answer(const struct work *work, struct buf *out)
{
	static const char *const totals[] = {"id", "paths_gained", "paths_lost"};

	buf_printf(out, "{\"applied\":%s,\"changes\":[", work->request->dry_run ? "false" : "true");
	buf_append(out, work->changes.data, work->changes.len);
	buf_printf(out, "]");
	/* Where every route has them. */
	for (size_t i = 0; work->preview && i < ARRAY_LEN(totals); i++) {
		buf_printf(out, ",\"%s\":", totals[i]);
		json_write(out, json_object_get(work->preview, totals[i]));
	}
	if (work->preview) {
		buf_printf(out, ",\"preview\":");
		request_write_json(out, work->preview);
	} else if (work->warnings) {
		buf_printf(out, ",\"warnings\":");
		json_write(out, work->warnings);
	}
	buf_printf(out, "}\n");
}

static void submit(struct work *work)
{
	struct http_request *request = work->request;

	if (request_is_for_review(request) && !request->dry_run) {
		submit_for_review(request, &work->bundle, reader_of_buf(&work->changes));
		return;
	}
	request->prepared.status = MHD_HTTP_OK;
	write_answer(work, &request->prepared.body);
	if (work->bundle.len > COMMAND_MAX) {
		request_fail(request, MHD_HTTP_CONTENT_TOO_LARGE,
			     "the changes are more than one step holds; split the file");
	} else if (request->dry_run || (!work->changes.len && !request_query(request, "preview"))) {
		request_conclude(request, &work->outcome);
	} else {
		submit_rest_on(request, basis_of(work));
		submit_now(request, &work->bundle);
	}
}

static void examine(void *context, const struct outcome *unused)
{
	struct http_request *request = context;
	struct work work = {request, request_model(request), .ids = json_object(),
			    .prune = request_flag(request, "prune"),
			    .bundle = command_begin(COMMAND_BUNDLE, request->actor)};

	if (read_sections(&work) && try_plan(&work))
		submit(&work);
	else
		request_accept(request, &work.outcome);
	for (enum plan_section section = 0; section < PLAN_SECTIONS; section++)
		request_discard_json(work.current[section]);
	json_decref(work.wanted[PLAN_SETTINGS]);
	request_discard_json(work.ids);
	request_discard_json(work.preview);
	json_decref(work.warnings);
	buf_free(&work.changes);
	buf_free(&work.bundle);
	outcome_free(&work.outcome);
}

void plan_apply(struct http_request *request)
{
	submit_examine(request, examine);
}
