/* The doctor's checks of what waits for a person, and of who cannot get in. */
#include "api/inquiry/doctor.h"
#include "common/text.h"
#include "store/access/reviews.h"
#include "store/difference/aftermath.h"
#include "store/registry/drains.h"
#include "store/views/waiting.h"

static const struct finding_kind
	waits = {SEVERITY_WARNING, "registrant_waits",
		 "check that it is yours with 'cdcctl registrants show NQN', then: cdcctl "
		 "registrants approve NQN"},
	unused_key = {SEVERITY_WARNING, "key_unused",
		      "give it the key, or: cdcctl credentials delete NQN"},
	unpullable = {SEVERITY_ERROR, "ddc_locked_out",
		      "store its key with 'cdcctl credentials set', and add it with that --nqn"},
	keyless = {SEVERITY_ERROR, "registrant_without_key", "cdcctl credentials set NQN FILE"},
	unreviewed = {SEVERITY_NOTE, "reviews_open", "cdcctl reviews"},
	emergency = {SEVERITY_WARNING, "emergency_change",
		     "have another person read 'cdcctl audit --action review.bypass'; this goes "
		     "after a week"},
	drained = {SEVERITY_WARNING, "port_drained",
		   "once the work is done: cdcctl undrain ADDR[:PORT]"};

#define EMERGENCY_TOLD_MS (7 * 24 * 3600 * 1000ULL)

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

static void check_reviews(struct doctor *doctor)
{
	struct state *state = &doctor->model->state;
	uint64_t last_ms = state->counters.emergency_ms;
	size_t open = reviews_count_open(state);
	char time[TIME_TEXT_SIZE];

	if (open)
		doctor_report(doctor, &unreviewed, "", "%zu change%s for approval", open,
			      open == 1 ? " waits" : "s wait");
	text_from_time(time, last_ms);
	if (last_ms && last_ms + EMERGENCY_TOLD_MS > cluster_instant(doctor->cluster).wall_ms)
		doctor_report(
			doctor, &emergency, "",
			"at %s an administrator made a change alone, though require_review was on",
			time);
}

static void check_drains(struct doctor *doctor)
{
	char time[TIME_TEXT_SIZE];

	INDEX_EACH (link, &doctor->model->registry.drains) {
		const struct drain *drain = link->item;

		text_from_time(time, drain->since_ms);
		doctor_report(doctor, &drained, drain_address(drain),
			      "%s is drained, so no host is given its paths; by %s at %s%s%s",
			      drain_address(drain), drain->actor, time,
			      drain->comment[0] ? ": " : "", drain->comment);
	}
}

void doctor_check_access(struct doctor *doctor)
{
	const struct model *model = doctor->model;
	json_t *waiting = waiting_by_registrant(&model->views), *what;
	const char *nqn;

	json_object_foreach (waiting, nqn, what)
		report_waiting(doctor, nqn, what);
	json_decref(waiting);
	check_reviews(doctor);
	check_drains(doctor);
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
