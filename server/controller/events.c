#include "server/controller/events.h"

#include "common/clock.h"
#include "common/metric.h"

#define RAISED_PER_TURN 512
#define DEFERRAL_SLACK_MS 2000

static const char *const log_names[] = {"discovery", "host_discovery"};
METRIC_BY(raised, METRIC_COUNTER, "cdcd_nvme_events_total", "Asynchronous events sent.", "log",
	  log_names);

static uint16_t take_request(struct session *session, size_t i)
{
	uint16_t cid = session->aers[i];

	session->aer_count--;
	memmove(&session->aers[i], &session->aers[i + 1], (session->aer_count - i) * sizeof(cid));
	return cid;
}

/* Returns whether the host had not heard of the current generation. */
static bool catch_up(struct session *session, enum log_kind log, bool all)
{
	uint64_t genctr = view_genctr(&session_model(session)->views, &session->viewer, log, all);
	uint64_t *seen = &session->logs[log].seen[all];
	bool behind = *seen < genctr;

	*seen = genctr;
	return behind;
}

/* A host is best told once, with the withheld path in its page. But it must not wait for ever. */
static bool is_deferred(struct session *session)
{
	struct model *model = session_model(session);
	uint64_t limit = model->state.settings.agent_wait_seconds * 1000ULL + DEFERRAL_SLACK_MS;

	if (!view_is_waiting(&model->views, &session->viewer) ||
	    (session->deferred_ms && session_now(session) - session->deferred_ms > limit))
		session->deferred_ms = 0;
	else if (!session->deferred_ms)
		session->deferred_ms = session_now(session);
	return session->deferred_ms;
}

void events_check(struct session *session)
{
	for (enum log_kind log = 0; log < LOGS && session->csts == CSTS_READY; log++) {
		struct log_state *state = &session->logs[log];
		unsigned lid = LID_DISCOVERY + log;

		if (!session->aer_count || state->masked || !(session->event_mask & EVENT_BIT(lid)))
			continue;
		if (log == LOG_DISCOVERY && is_deferred(session))
			continue;
		state->masked = catch_up(session, log, false);
		if (state->reads_all &&
		    view_is_privileged(&session_model(session)->views, &session->viewer, log))
			state->masked |= catch_up(session, log, true);
		if (state->masked) {
			session_complete(session, take_request(session, 0), STATUS_OK,
					 EVENT_RESULT(lid));
			metric_add(&raised, log, 1);
			session_note(session, session->viewer.nqn,
				     log == LOG_DISCOVERY ? CAUSE_EVENT : CAUSE_HOSTS_EVENT,
				     state->seen[0]);
		}
	}
}

void events_request(struct session *session, const struct nvme_command *command)
{
	if (session->aer_count == AER_MAX) {
		session_complete(session, command->cid, STATUS_AER_LIMIT, 0);
		return;
	}
	session->aers[session->aer_count++] = command->cid;
	events_check(session);
}

void events_abort(struct session *session, const struct nvme_command *command)
{
	uint32_t target = command_dword(command, 10);
	bool aborted = false;

	for (size_t i = 0; i < session->aer_count && !aborted; i++) {
		aborted = target == (uint32_t)session->aers[i] << 16;
		if (aborted)
			session_complete(session, take_request(session, i), STATUS_ABORTED, 0);
	}
	session_complete(session, command->cid, STATUS_OK, !aborted);
}

static void suspect(struct controller *controller, struct session *session)
{
	if (session->aer_count && !list_linked(&session->suspect))
		list_append(&controller->suspects, &session->suspect);
}

void events_suspect(struct controller *controller, const char *nqn, const struct ip *ip)
{
	struct roster *roster = &controller->roster;

	if (!nqn && !ip) {
		LIST_EACH (node, &controller->sessions)
			suspect(controller, CONTAINER_OF(node, struct session, entry));
		return;
	}
	INDEX_EACH_KEY (link, nqn ? &roster->by_nqn : &roster->by_ip,
			nqn ? key_str(nqn) : KEY_OF(*ip))
		LIST_EACH (node, &((struct visitor *)link->item)->sessions)
			suspect(controller, CONTAINER_OF(node, struct session, membership));
}

static void raise_more(uv_idle_t *idle)
{
	events_raise(CONTAINER_OF(idle, struct controller, raising));
}

void events_raise(struct controller *controller)
{
	for (size_t i = 0; i < RAISED_PER_TURN && !list_empty(&controller->suspects); i++) {
		struct session *session =
			CONTAINER_OF(list_pop(&controller->suspects), struct session, suspect);

		events_check(session);
		if (session->out.len)
			session->carrier->wake(session);
	}
	if (list_empty(&controller->suspects))
		uv_idle_stop(&controller->raising);
	else
		uv_idle_start(&controller->raising, raise_more);
}

static uint64_t current_genctr(const struct session *session)
{
	return view_genctr(&session_model(session)->views, &session->viewer, LOG_DISCOVERY, false);
}

static json_t *stale_nodes(const struct session *session)
{
	if (!session->is_host)
		return NULL;
	return lost_nodes_of(&session->controller->lost_nodes, session->visitor,
			     current_genctr(session));
}

bool events_undelivered(const struct session *session)
{
	const struct log_state *state = &session->logs[LOG_DISCOVERY];

	if (session->is_host &&
	    (!state->delivered || state->delivered_genctr < current_genctr(session)))
		return true;

	json_t *nodes = stale_nodes(session);
	bool stale = json_array_size(nodes);
	json_decref(nodes);
	return stale;
}

json_t *events_describe(const struct session *session)
{
	const struct log_state *state = &session->logs[LOG_DISCOVERY];
	char dialled[ENDPOINT_TEXT_SIZE];

	return json_pack(
		"{si ss ss so ss sb so so so sb sb so so so*}", "cntlid", session->cntlid, "node",
		session->controller->cluster->dir.name, "nqn", session->viewer.nqn, "ip",
		json_of_ip(&session->viewer.ip), "dialled",
		endpoint_format(&session->viewer.dialled, dialled), "host", session->is_host,
		"kato_ms", json_of_u64(session->kato_ms), "genctr",
		json_of_u64(current_genctr(session)), "read_genctr",
		state->delivered ? json_of_u64(state->delivered_genctr) : json_null(),
		"events_enabled", (session->event_mask & EVENT_BIT(LID_DISCOVERY)) != 0,
		"event_sent", state->masked, "connected_since", json_of_time(session->connected_ms),
		"last_seen",
		json_of_time(clock_wall_ms() - (session_now(session) - session->active_ms)),
		"stale_nodes", stale_nodes(session));
}
