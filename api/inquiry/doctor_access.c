/* The doctor's checks of what waits for an approval, and of who cannot get in. */
#include "api/inquiry/doctor.h"
#include "store/difference/aftermath.h"
#include "store/views/waiting.h"

static const struct finding_kind
	waits = {SEVERITY_WARNING, "registrant_waits",
		 "check that it is yours with 'cdcctl registrants show NQN', then: cdcctl "
		 "registrants approve NQN"},
	unused_key = {SEVERITY_WARNING, "key_unused",
		      "give it the key, or: cdcctl credentials delete NQN"},
	unpullable = {SEVERITY_ERROR, "ddc_locked_out",
		      "store its key with 'cdcctl credentials set', and add it with that --nqn"},
	keyless = {SEVERITY_ERROR, "registrant_without_key", "cdcctl credentials set NQN FILE"};

static void report_waiting(struct doctor *doctor, const char *nqn, const json_t *what)
{
	json_int_t entries = json_integer_value(json_object_get(what, "entries"));
	size_t groups = json_array_size(json_object_get(what, "zonegroups"));
	struct buf list = {0};

	if (entries)
		buf_printf(&list, ", %lld path%s", entries, entries == 1 ? "" : "s");
	if (groups)
		buf_printf(&list, ", %zu ZoneGroup%s", groups, groups == 1 ? "" : "s");
	if (json_is_true(json_object_get(what, "agent")))
		buf_printf(&list, ", its agent");
	doctor_report(doctor, &waits, nqn, "%s waits for approval with%s: %s", nqn,
		      buf_text(&list) + 1, json_string_value(json_object_get(what, "cure")));
	buf_free(&list);
}

static void check_registrant_key(struct doctor *doctor, const struct index_link *entries)
{
	const char *nqn = index_key(entries);

	if (credentials_find(&doctor->model->credentials, nqn))
		return;
	while (entries && ((const struct entry *)entries->item)->source != SOURCE_DDC)
		entries = entries->next;
	if (entries)
		doctor_report(doctor, &keyless, nqn,
			      "%s has no key and require_authentication asks for one, so its "
			      "entries go stale",
			      nqn);
}

void doctor_check_access(struct doctor *doctor)
{
	const struct model *model = doctor->model;
	json_t *waiting = waiting_by_registrant(&model->views), *what;
	const char *nqn;

	json_object_foreach (waiting, nqn, what)
		report_waiting(doctor, nqn, what);
	json_decref(waiting);
	INDEX_EACH (link, &model->credentials.by_nqn) {
		if (((const struct credential *)link->item)->unused)
			doctor_report(doctor, &unused_key, index_key(link),
				      "%s has not authenticated with its key yet, and is refused "
				      "until it does",
				      index_key(link));
		fiber_yield();
	}
	INDEX_EACH (link, &model->ddcs.by_id) {
		const struct ddc *ddc = link->item;
		const char *obstacle =
			aftermath_pull_obstacle(&model->views, state_now(&model->state), ddc);

		if (obstacle)
			doctor_report(doctor, &unpullable, ddcs_address(ddc),
				      "DDC %llu at %s cannot be pulled: %s",
				      (unsigned long long)ddc->id, ddcs_address(ddc), obstacle);
	}
	if (model->state.settings.require_authentication == AUTH_KEYED)
		return;
	INDEX_EACH (link, &model->registry.by_owner) {
		if (link == index_siblings(link))
			check_registrant_key(doctor, link);
		fiber_yield();
	}
}
