#include "server/roster/roster.h"

#include "common/stream.h"

#define BATCH_MS 100
#define BATCH_REPORTS 250
#define COMPARE_ALL_MS 2000
/* A comparison takes some 0.3 us for each attendee, and so a thousandth of the time. */
#define COMPARED_PER_MS 3
#define STORM_COMMANDS 100 /* between two batches */
#define STORM_LINGER_MS 1000
#define STORM_PATIENCE_MS 30000
/* Without a quorum, hosts that came and went pile up. Beyond this they are not recorded. */
#define VISITORS_MAX 131072

static struct visitor *visitor_of(struct list *work)
{
	return CONTAINER_OF(work, struct visitor, work);
}

static void mark_changed(struct roster *roster, struct visitor *visitor)
{
	list_remove(&visitor->work);
	list_append(&roster->changed, &visitor->work);
}

static struct visitor *obtain(struct roster *roster, const char *nqn, const struct ip *ip)
{
	struct host_key room;
	struct key key = host_key(&room, nqn, ip);
	struct visitor *visitor = index_find(&roster->by_key, key);

	if (visitor)
		return visitor;
	visitor = mem_alloc(sizeof(*visitor));
	visitor->ip = *ip;
	list_init(&visitor->sessions);
	index_add(&roster->by_key, &visitor->by_key, visitor, key);
	index_add(&roster->by_nqn, &visitor->by_nqn, visitor, key_str(nqn));
	index_add(&roster->by_ip, &visitor->by_ip, visitor, KEY_OF(*ip));
	return visitor;
}

/* Takes the visitor off its work list, and frees it if it has no session. */
static void settle(struct roster *roster, struct visitor *visitor)
{
	list_remove(&visitor->work);
	visitor->wants_entry = false;
	if (!list_empty(&visitor->sessions))
		return;
	index_remove(&roster->by_key, &visitor->by_key);
	index_remove(&roster->by_nqn, &visitor->by_nqn);
	index_remove(&roster->by_ip, &visitor->by_ip);
	free(visitor);
}

struct visitor *roster_join(struct roster *roster, struct list *membership, const char *nqn,
			    const struct ip *ip, const struct ip *dialled, const uint8_t *hostid)
{
	struct visitor *visitor = obtain(roster, nqn, ip);

	if (list_empty(&visitor->sessions))
		visitor->since_ms = uv_now(roster->cluster->loop);
	list_append(&visitor->sessions, membership);
	visitor->dialled = *dialled;
	visitor->known = presence_find(&roster->cluster->model.presence, nqn, ip);
	if (hostid) {
		memcpy(visitor->hostid, hostid, HOSTID_SIZE);
		visitor->wants_entry = true;
	}
	mark_changed(roster, visitor);
	return visitor;
}

void roster_leave(struct roster *roster, struct visitor *visitor, struct list *membership)
{
	list_remove(membership);
	if (list_empty(&visitor->sessions) && roster->by_key.len > VISITORS_MAX)
		settle(roster, visitor);
	else
		mark_changed(roster, visitor);
}

void roster_review(struct roster *roster, const char *nqn, const struct ip *ip)
{
	struct visitor *visitor = obtain(roster, nqn, ip);

	visitor->known = true;
	mark_changed(roster, visitor);
}

static uint16_t own_bit(struct roster *roster)
{
	return nodes_bit(&roster->cluster->model.nodes, roster->cluster->dir.id);
}

static uint64_t own_losses(struct roster *roster)
{
	uint16_t bit = own_bit(roster);

	return bit ? roster->cluster->model.presence.losses[__builtin_ctz(bit)] : 0;
}

static bool is_recorded(struct roster *roster, const struct visitor *visitor)
{
	const struct attendee *attendee =
		presence_find(&roster->cluster->model.presence, visitor_nqn(visitor), &visitor->ip);

	return attendee && (attendee->node_slots & own_bit(roster));
}

/* Appends what the replicated presence lacks about the visitor. */
static void report(struct roster *roster, const struct visitor *visitor, struct buf *command)
{
	struct presence_report it = {.nqn = visitor_nqn(visitor), visitor->ip, visitor->dialled};
	bool connected = !list_empty(&visitor->sessions), recorded = is_recorded(roster, visitor);

	if (visitor->wants_entry && presence_visit_matters(&roster->cluster->model.presence, it.nqn,
							   &it.ip, cluster_clock(roster->cluster)))
		it.hostid = visitor->hostid;
	it.event = connected ? PRESENCE_ARRIVED : PRESENCE_VISITED;
	if (it.hostid || (connected && !recorded))
		presence_add_report(command, &it);
	it.event = PRESENCE_LEFT;
	if (!connected && recorded)
		presence_add_report(command, &it);
}

/* Catches what no session's coming or going shows: a restart, or being declared lost. */
static void compare_all(struct roster *roster, uint64_t now, struct buf *command)
{
	const struct model *model = &roster->cluster->model;
	uint16_t bit = own_bit(roster);
	struct host_key room;

	roster->compared_ms = now;
	roster->compared_losses = own_losses(roster);
	INDEX_EACH (link, &roster->by_key) {
		struct visitor *visitor = link->item;

		if (!list_linked(&visitor->work) && !is_recorded(roster, visitor))
			mark_changed(roster, visitor);
	}
	/* The hosts of this node's last run have the grace period to come back. */
	if (now - roster->serving_ms < model->state.settings.presence_grace_seconds * 1000ULL)
		return;
	INDEX_EACH (link, &model->presence.by_key) {
		const struct attendee *attendee = link->item;

		if ((attendee->node_slots & bit) &&
		    !index_first(&roster->by_key,
				 host_key(&room, attendee_nqn(attendee), &attendee->ip)))
			presence_add_report(command, &(struct presence_report){
							     PRESENCE_LOST, attendee_nqn(attendee),
							     attendee->ip});
	}
}

static void answer_askers(struct roster *roster)
{
	struct reader askers = reader_of(roster->answering.data, roster->answering.len);

	while (reader_more(&askers)) {
		struct asker asker;

		reader_copy(&askers, &asker, sizeof(asker));
		query_answer(roster->cluster, asker, json_object());
	}
	buf_free(&roster->answering);
}

static void flush(struct roster *roster);

static void reported(void *context, const struct outcome *outcome)
{
	struct roster *roster = context;

	roster->in_flight = false;
	if (outcome->code != OUTCOME_OK)
		list_splice(&roster->changed, &roster->reporting);
	LIST_EACH (node, &roster->reporting)
		settle(roster, visitor_of(node));
	answer_askers(roster);
	if (outcome->code == OUTCOME_OK)
		flush(roster);
}

bool roster_in_storm(const struct roster *roster)
{
	return uv_now(roster->cluster->loop) < roster->storm_until_ms;
}

/*
 * A brief visit should not flip NCC, so a new connection waits for one batch. In a storm a host may
 * take long to register, and an implicit entry for the meantime would double the work.
 */
static bool is_too_new(const struct roster *roster, const struct visitor *visitor, uint64_t now)
{
	if (roster->waiting.len || list_empty(&visitor->sessions))
		return false;
	return now - visitor->since_ms < BATCH_MS || (!visitor->known && roster_in_storm(roster) &&
						      now - visitor->since_ms < STORM_PATIENCE_MS);
}

static bool is_comparison_due(struct roster *roster, uint64_t now)
{
	size_t attendees = roster->cluster->model.presence.by_key.len;
	uint64_t period = MAX_OF(COMPARE_ALL_MS, attendees / COMPARED_PER_MS);

	return roster->compared_losses != own_losses(roster) ||
	       now - roster->compared_ms >=
		       period + (roster_in_storm(roster) ? STORM_PATIENCE_MS : 0);
}

static void flush(struct roster *roster)
{
	struct cluster *cluster = roster->cluster;
	uint64_t now = uv_now(cluster->loop);
	size_t count = 0;

	if (roster->in_flight || roster->closed || !cluster_ready(cluster))
		return;
	struct buf command = presence_command(cluster->dir.id);
	size_t empty = command.len;
	if (is_comparison_due(roster, now))
		compare_all(roster, now, &command);
	LIST_EACH (node, &roster->changed) {
		struct visitor *visitor = visitor_of(node);
		size_t before = command.len;

		if (is_too_new(roster, visitor, now))
			continue;
		report(roster, visitor, &command);
		if (command.len == before) {
			settle(roster, visitor);
			continue;
		}
		list_remove(node);
		list_append(&roster->reporting, node);
		if (++count == BATCH_REPORTS)
			break;
	}
	if (count < BATCH_REPORTS)
		roster->answering = buf_move(&roster->waiting);
	roster->in_flight = command.len > empty;
	if (roster->in_flight)
		cluster_submit(cluster, &command, reported, roster);
	else
		answer_askers(roster);
	buf_free(&command);
}

static void on_timer(uv_timer_t *timer)
{
	struct roster *roster = timer->data;

	if (!life_has_caught_up(roster->cluster->life))
		roster->serving_ms = uv_now(timer->loop);
	if (roster->setup_commands >= STORM_COMMANDS)
		roster->storm_until_ms = uv_now(timer->loop) + STORM_LINGER_MS;
	roster->setup_commands = 0;
	flush(roster);
}

/* Asked before a change that must know exactly who is connected. */
static void on_settle(void *context, struct asker asker, const json_t *question)
{
	struct roster *roster = context;

	if (roster->closed || !cluster_ready(roster->cluster)) {
		query_answer(roster->cluster, asker, NULL);
		return;
	}
	buf_append(&roster->waiting, &asker, sizeof(asker));
	flush(roster);
}

void roster_init(struct roster *roster, struct cluster *cluster)
{
	roster->cluster = cluster;
	roster->serving_ms = uv_now(cluster->loop);
	list_init(&roster->changed);
	list_init(&roster->reporting);
	query_serve(cluster, TOPIC_SETTLE, on_settle, roster);
	stream_every(cluster->loop, &roster->timer, BATCH_MS, on_timer, roster);
}

void roster_free(struct roster *roster)
{
	LIST_EACH (node, &roster->changed)
		settle(roster, visitor_of(node));
}
