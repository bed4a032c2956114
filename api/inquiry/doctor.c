#include "api/inquiry/doctor.h"

#include <stdarg.h>

#include "api/http/examine.h"
#include "api/http/request.h"
#include "api/http/waiting.h"
#include "api/inquiry/handlers.h"
#include "common/clock.h"
#include "common/text.h"
#include "store/audit/gaps.h"
#include "store/state/level.h"

#define LISTED_MAX 20
#define STATUS_TIMEOUT_MS 250
#define CLOCK_SLACK_MS 5000

static const struct finding_kind
	no_quorum = {SEVERITY_ERROR, "no_quorum",
		     "start a majority of the nodes; if they are lost for good, see --recover in "
		     "the manual"},
	node_down = {SEVERITY_ERROR, "node_unreachable",
		     "start it and check its peer address, or: cdcctl node remove NAME"},
	node_unready = {SEVERITY_WARNING, "node_not_ready",
			"wait while it catches up; if that lasts, read its log and check its disk"},
	disk_low = {SEVERITY_ERROR, "disk_low", "make room in its data directory's file system"},
	expiring = {SEVERITY_WARNING, "certificate_expires",
		    "renew its api-cert, and send it SIGHUP"},
	expired = {SEVERITY_ERROR, "certificate_expired", "renew its api-cert, and send it SIGHUP"},
	differs = {SEVERITY_ERROR, "replicas_differ",
		   "an outvoted node heals by itself; if that fails, remove it and let it join "
		   "again"},
	fragile = {SEVERITY_WARNING, "no_redundancy", "join nodes until there are three or five"},
	even = {SEVERITY_NOTE, "even_voters", "join or remove one node"},
	old_level = {SEVERITY_WARNING, "old_feature_level",
		     "upgrade cdcd on every node; the level then rises by itself"},
	zoning_off = {SEVERITY_WARNING, "zoning_off",
		      "activate zones, then: cdcctl settings set zoning_enabled=true"},
	clock_off = {SEVERITY_WARNING, "clock_off",
		     "set its clock, with NTP; the dates in the audit log are those of the leader"},
	audit_gap = {SEVERITY_WARNING, "audit_gap",
		     "find why that actor is so busy, or raise audit_max_mib; audit-syslog keeps a "
		     "copy"},
	ncc_for_all = {SEVERITY_WARNING, "ncc_shown_to_everyone",
		       "cdcctl settings set ncc_shown_to=registered"},
	unguarded = {SEVERITY_WARNING, "guard_off", "cdcctl settings set guard_every_change=true"},
	open_paths = {SEVERITY_WARNING, "foreign_paths_published",
		      "cdcctl settings set foreign_paths=hold"},
	keyless = {SEVERITY_NOTE, "no_authentication",
		   "store keys with 'cdcctl credentials set', then set require_authentication"};

static json_int_t count_of(const struct doctor *doctor, const struct finding_kind *kind)
{
	return json_integer_value(json_object_get(doctor->counts, kind->code));
}

static bool has_room(const struct doctor *doctor, const struct finding_kind *kind)
{
	return count_of(doctor, kind) < LISTED_MAX;
}

void doctor_report(struct doctor *doctor, const struct finding_kind *kind, const char *subject,
		   const char *format, ...)
{
	static const char *const severities[SEVERITIES] = {"error", "warning", "note"};
	va_list args;

	va_start(args, format);
	if (has_room(doctor, kind))
		json_array_append_new(doctor->findings[kind->severity],
				      json_pack("{ss ss so so ss}", "severity",
						severities[kind->severity], "code", kind->code,
						"subject", json_of_text(subject), "detail",
						json_vsprintf(format, args), "cure", kind->cure));
	va_end(args);
	json_object_set_new(doctor->counts, kind->code, json_integer(count_of(doctor, kind) + 1));
}

void doctor_each_key(struct doctor *doctor, const struct index *index,
		     void (*check)(struct doctor *doctor, const struct index_link *first,
				   void *context),
		     void *context)
{
	struct buf keys = {0};

	INDEX_EACH (link, index) {
		if (link == index_siblings(link))
			buf_str(&keys, index_key(link));
		fiber_yield();
	}
	for (struct reader in = reader_of_buf(&keys); reader_more(&in) && !fiber_is_cancelled();
	     questions_pass(doctor->cluster)) {
		const struct index_link *first = index_first(index, key_str(reader_str(&in)));

		if (first)
			check(doctor, first, context);
	}
	buf_free(&keys);
}

static void check_certificate(struct doctor *doctor, const char *name, const json_t *told)
{
	uint64_t now = clock_wall_ms(), end = (uint64_t)json_integer_value(
						json_object_get(told, "certificate_expires_ms"));
	char time[TIME_TEXT_SIZE];

	text_from_time(time, end);
	if (end && end < now + CERTIFICATE_WARNING_MS)
		doctor_report(doctor, end < now ? &expired : &expiring, name,
			      "the HTTPS certificate of %s %s at %s", name,
			      end < now ? "has expired" : "expires", time);
}

static void check_node(struct doctor *doctor, const char *name, const json_t *told)
{
	check_certificate(doctor, name, told);
	if (!json_is_object(told))
		doctor_report(doctor, &node_down, name, "the node %s does not answer", name);
	else if (!json_is_true(json_object_get(told, "ready")))
		doctor_report(doctor, &node_unready, name, "the node %s is not ready%s", name,
			      json_is_true(json_object_get(told, "healing"))
				      ? ": it rebuilds its damaged files"
				      : "");
	if (json_is_true(json_object_get(told, "disk_low")))
		doctor_report(doctor, &disk_low, name, "the disk of %s is nearly full", name);
	if (json_is_true(json_object_get(told, "differs")))
		doctor_report(doctor, &differs, name, "the state of %s differs from another node's",
			      name);
}

static void check_cluster(struct doctor *doctor, const struct cluster *cluster,
			  const json_t *answers)
{
	size_t voters = 0;
	struct error why;

	waiting_explain(cluster, &why);
	if (!cluster->status.leader)
		doctor_report(doctor, &no_quorum, cluster->dir.name, "%s. Nothing can be changed%s",
			      why.text,
			      cluster_serving(cluster) ? "" : ", and it gives hosts no page");
	for (size_t i = 0; i < cluster->status.member_count; i++) {
		const struct member_status *member = &cluster->status.members[i];

		voters += member->voter;
		check_node(doctor, member->address.name,
			   json_object_get(answers, member->address.name));
	}
	if (voters < 3)
		doctor_report(doctor, &fragile, "",
			      "with %zu voter%s, the loss of one node stops all changes", voters,
			      voters == 1 ? "" : "s");
	else if (voters % 2 == 0)
		doctor_report(doctor, &even, "", "%zu voters bear no more losses than %zu", voters,
			      voters - 1);
	if (doctor->model->state.level < LEVEL_MAX)
		doctor_report(doctor, &old_level, "", "the cluster is at feature level %u of %d",
			      doctor->model->state.level, LEVEL_MAX);
}

static json_int_t time_of(const json_t *told)
{
	return json_integer_value(json_object_get(told, "time_ms"));
}

/* A clock is off unless most of the others agree with it, so of two that differ, both are named. */
static void check_clocks(struct doctor *doctor, json_t *answers)
{
	const char *name, *other_name;
	json_t *told, *other;

	json_object_foreach (answers, name, told) {
		json_int_t furthest = 0;
		int votes = 0;

		json_object_foreach (answers, other_name, other) {
			json_int_t ahead = time_of(told) - time_of(other);

			if (time_of(other))
				votes += llabs(ahead) <= CLOCK_SLACK_MS ? 1 : -1;
			if (time_of(other) && llabs(ahead) > llabs(furthest))
				furthest = ahead;
		}
		if (time_of(told) && votes <= 0)
			doctor_report(doctor, &clock_off, name,
				      "the clock of %s is %lld s %s another node's", name,
				      llabs(furthest) / 1000, furthest > 0 ? "ahead of" : "behind");
	}
}

static void check_settings(struct doctor *doctor)
{
	const struct settings *settings = &doctor->model->state.settings;

	if (!settings->zoning_enabled)
		doctor_report(doctor, &zoning_off, "zoning_enabled",
			      "zoning is off, so every host sees everything");
	if (!settings->guard_every_change)
		doctor_report(
			doctor, &unguarded, "guard_every_change",
			"removing a subsystem or a DDC can take a host's last path without a word");
	if (settings->foreign_paths == FOREIGN_PUBLISH)
		doctor_report(doctor, &open_paths, "foreign_paths",
			      "any registrant can add a path to another's subsystem");
	if (settings->ncc_shown_to == NCC_EVERYONE)
		doctor_report(doctor, &ncc_for_all, "ncc_shown_to",
			      "an SPDK host deletes a working disk whenever its array's link to "
			      "the CDC comes or goes");
	if (settings->require_authentication == AUTH_KEYED)
		doctor_report(doctor, &keyless, "require_authentication",
			      "anyone who reaches the CDC can claim an NQN that has no key");
}

static void check_audit(struct doctor *doctor)
{
	json_t *gaps = gaps_list(&doctor->model->state, &(struct gap_filter){0, UINT64_MAX}), *gap;
	size_t i;

	json_array_foreach (gaps, i, gap)
		if (strcmp(json_string_value(json_object_get(gap, "reason")), "size") == 0)
			doctor_report(doctor, &audit_gap,
				      json_string_value(json_object_get(gap, "actor")), "%s",
				      json_string_value(json_object_get(gap, "detail")));
	json_decref(gaps);
}

static void examine(void *context)
{
	struct http_request *request = context;
	struct doctor doctor = {request_model(request),
				{json_array(), json_array(), json_array()},
				json_object(),
				request->api->cluster};
	json_t *items = json_array();

	check_cluster(&doctor, request->api->cluster, request->kept);
	check_clocks(&doctor, request->kept);
	check_settings(&doctor);
	check_audit(&doctor);
	doctor_check_zoning(&doctor);
	doctor_check_fabric(&doctor);
	doctor_check_access(&doctor);
	for (enum severity severity = 0; severity < SEVERITIES; severity++) {
		json_array_extend(items, doctor.findings[severity]);
		json_decref(doctor.findings[severity]);
	}
	request_reply_json(
		request, MHD_HTTP_OK,
		json_pack("{so sn so}", "items", items, "next", "counts", doctor.counts));
}

static void all_told(void *context, const json_t *answers)
{
	struct http_request *request = context;

	request->kept = json_deep_copy(answers);
	examine_request(request, examine);
}

void doctor_get(struct http_request *request)
{
	json_t *question = json_object();

	query_nodes(request->api->cluster, 0, TOPIC_STATUS, question, STATUS_TIMEOUT_MS, all_told,
		    request);
	json_decref(question);
}
