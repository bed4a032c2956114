#include "store/audit/reach.h"

#include "common/fiber.h"
#include "store/audit/gaps.h"

#define STRETCHES_MAX 1000000

#define EACH(type, it, array)                                                                      \
	for (type(it) = (type)(array)->data;                                                       \
	     (array)->len && (uint8_t *)(it) < (array)->data + (array)->len; (it)++)

static const struct member anyone = {"", .role = ROLE_HOST};

static void pause_for_others(const struct reach *reach)
{
	const struct past_question *question = &reach->past.question;

	if (question->pass)
		question->pass(question->context);
}

static bool is_offered(const struct past *past, struct record *record)
{
	const struct host_addresses *addresses = &past->question.addresses;
	const struct entry entry = {.record = record, .source = SOURCE_ADMIN};
	struct moment now = state_now(past->views->state);

	for (const struct host_address *it = addresses->items;
	     it < addresses->items + addresses->count; it++)
		if (!view_obstacle(past->views, now,
				   view_network(now.settings, &it->ip, &it->dialled), &entry)
			     .code)
			return true;
	return !addresses->count && !view_obstacle(past->views, now, 0, &entry).code;
}

static void add_stretch(struct reach *reach, struct stretch stretch, const struct member *host)
{
	stretch.host = host;
	reach->too_many |= reach->stretches.len == STRETCHES_MAX * sizeof(stretch);
	if (!reach->too_many)
		buf_append(&reach->stretches, &stretch, sizeof(stretch));
}

/* The rules are those of active_zones_obstacle. by_nqn: the member has the port's NQN. */
static void join(struct reach *reach, const struct zone_version *zone, const struct vec *hosts,
		 const struct port_version *port, bool by_nqn)
{
	struct stretch stretch = {{MAX_OF(zone->period.from, port->period.from),
				   MIN_OF(zone->period.until, port->period.until)},
				  zone,
				  NULL,
				  port,
				  port->flags & (PORT_HELD | (by_nqn ? 0 : PORT_UNPROVEN))};

	if (stretch.period.from >= stretch.period.until || (port->flags & PORT_DRAINED) ||
	    (!zone->trusted && strcmp(zone->originator, port->owner) != 0) ||
	    (!by_nqn && (port->flags & PORT_REFERRAL)) || !is_offered(&reach->past, port->record))
		return;
	VEC_EACH (const struct member *, host, hosts)
		add_stretch(reach, stretch, host);
	pause_for_others(reach);
}

/* One member stands for the question's host, however many name it. */
static void list_hosts(const struct past *past, const struct zone_version *zone, struct vec *hosts)
{
	if (!zone->parts.len)
		vec_push(hosts, &anyone);
	VEC_EACH (const struct past_part *, part, &zone->parts)
		EACH (const struct member *, host, &part->hosts)
			if ((host->nqn[0] || zone->trusted) && !(past->question.host && hosts->len))
				vec_push(hosts, host);
}

static void join_zone(struct reach *reach, const struct zone_version *zone)
{
	const struct past *past = &reach->past;
	struct vec hosts = {0};

	list_hosts(past, zone, &hosts);
	for (size_t i = 0; !zone->parts.len && i < past->ports.len; i++)
		join(reach, zone, &hosts, past->ports.items[i], true);
	VEC_EACH (const struct past_part *, part, &zone->parts)
		EACH (const struct member *, member, &part->subsystems)
			INDEX_EACH_KEY (link,
					member->nqn[0] ? &past->ports_by_nqn : &past->ports_by_ip,
					member_key(member)) {
				const struct port_version *port = link->item;

				if (!reach->too_many &&
				    member_matches_subsystem(member, port->record))
					join(reach, zone, &hosts, port, member->nqn[0]);
			}
	vec_free(&hosts);
}

void reach_find(struct reach *reach, struct views *views, const struct past_question *question)
{
	*reach = (struct reach){0};
	past_collect(&reach->past, views, question);
	for (size_t i = 0; i < reach->past.zones.len && !reach->too_many && !fiber_is_cancelled();
	     i++, pause_for_others(reach))
		join_zone(reach, reach->past.zones.items[i]);
}

int reach_order_hosts(const struct member *a, const struct member *b)
{
	int order = strcmp(a->nqn, b->nqn);

	return order ? order : memcmp(&a->ip, &b->ip, sizeof(a->ip));
}

static int order_ports(const struct record *a, const struct record *b)
{
	int order = strcmp(a->nqn, b->nqn);

	order = order ? order : strcmp(a->traddr, b->traddr);
	order = order ? order : strcmp(a->trsvcid, b->trsvcid);
	return order ? order : ORDER_OF(a->trtype, b->trtype);
}

static int order_paths(const struct reach *reach, const struct stretch *a, const struct stretch *b)
{
	int order = reach->past.question.host ? 0 : reach_order_hosts(a->host, b->host);

	return order ? order : order_ports(a->port->record, b->port->record);
}

static int order_stretches(const void *left, const void *right, void *reach)
{
	const struct stretch *a = left, *b = right;
	int order = order_paths(reach, a, b);

	pause_for_others(reach);
	order = order ? order : ORDER_OF(a->period.from, b->period.from);
	return order ? order : ORDER_OF(a->held, b->held);
}

static void add_shift(struct reach *reach, struct shift shift)
{
	if (shift.record && shift.record <= reach->past.last)
		buf_append(&reach->shifts, &shift, sizeof(shift));
}

static void add_path_shift(struct reach *reach, uint64_t record, enum shift_kind kind,
			   const struct stretch *stretch)
{
	add_shift(reach, (struct shift){record, kind, 0, stretch->port, stretch});
}

/* Where the port begins and ends with that period. A change is told with what it led to. */
static void add_entry_shifts(struct reach *reach, const struct port_version *port,
			     struct period period)
{
	if (period.from == port->period.from)
		add_shift(reach, (struct shift){period.from, SHIFT_ENTRY, port->first_step, port});
	if (period.until == port->period.until &&
	    (port->last_step == STEP_REMOVED || port->last_step == STEP_DRAINED))
		add_shift(reach, (struct shift){period.until, SHIFT_ENTRY, port->last_step, port});
}

/* Stretches of one path, by their beginning. The host has it while any of them gives it. */
static void sweep(struct reach *reach, const struct stretch *first, const struct stretch *end)
{
	const struct stretch *longest = NULL, *held = NULL;

	for (const struct stretch *it = first; it < end; it++) {
		uint64_t from = it->period.from;
		bool had = longest && longest->period.until >= from;

		if (it->held) {
			if (!had && !(held && held->period.until >= from))
				add_path_shift(reach, from, SHIFT_HELD, it);
			held = held && held->period.until > it->period.until ? held : it;
			continue;
		}
		if (longest && !had)
			add_path_shift(reach, longest->period.until, SHIFT_LOST, longest);
		if (!had)
			add_path_shift(reach, from, SHIFT_GAINED, it);
		if (!had || it->period.until > longest->period.until)
			longest = it;
	}
	if (longest)
		add_path_shift(reach, longest->period.until, SHIFT_LOST, longest);
}

static int order_shifts(const void *left, const void *right, void *reach)
{
	const struct shift *a = left, *b = right;
	int order = ORDER_OF(a->record, b->record);

	pause_for_others(reach);
	order = order ? order : ORDER_OF(a->kind, b->kind);
	return order	    ? order
	       : a->stretch ? ORDER_OF(a->stretch, b->stretch)
			    : ORDER_OF(a->port->id, b->port->id);
}

static void sort_shifts(struct reach *reach)
{
	struct shift *shifts = (struct shift *)reach->shifts.data;
	size_t count = reach->shifts.len / sizeof(*shifts), kept = 0;

	if (count)
		qsort_r(shifts, count, sizeof(*shifts), order_shifts, reach);
	for (size_t i = 0; i < count; i++)
		if (!kept || order_shifts(&shifts[kept - 1], &shifts[i], reach) != 0)
			shifts[kept++] = shifts[i];
	reach->shifts.len = kept * sizeof(*shifts);
}

void reach_find_shifts(struct reach *reach)
{
	struct stretch *all = (struct stretch *)reach->stretches.data;
	/* From some of the stretches, a path could seem lost that another zone still gave. */
	size_t count = reach->too_many ? 0 : reach->stretches.len / sizeof(*all);

	if (count)
		qsort_r(all, count, sizeof(*all), order_stretches, reach);
	for (size_t first = 0, i = 0; i < count; i++, pause_for_others(reach)) {
		if (reach->past.question.host)
			add_entry_shifts(reach, all[i].port, all[i].period);
		if (i + 1 < count && order_paths(reach, &all[i], &all[i + 1]) == 0)
			continue;
		sweep(reach, &all[first], &all[i + 1]);
		first = i + 1;
	}
	if (!reach->past.question.host)
		VEC_EACH (const struct port_version *, port, &reach->past.ports)
			add_entry_shifts(reach, port, port->period);
	sort_shifts(reach);
}

const struct shift *reach_shifts_of(const struct reach *reach, uint64_t record, size_t *count)
{
	const struct shift *all = (const struct shift *)reach->shifts.data;
	size_t total = reach->shifts.len / sizeof(*all), low = 0;

	for (size_t high = total; low < high;) {
		size_t middle = low + (high - low) / 2;

		if (all[middle].record < record)
			low = middle + 1;
		else
			high = middle;
	}
	for (*count = 0; low + *count < total && all[low + *count].record == record;)
		++*count;
	return *count ? &all[low] : NULL;
}

json_t *reach_gaps(const struct reach *reach, const char *actor)
{
	const struct past_question *question = &reach->past.question;
	struct state *state = reach->past.views->state;
	json_t *gaps = gaps_list(
		state, &(struct gap_filter){question->since_ms, question->until_ms, actor, true});
	uint64_t cut_ms =
		reach->too_many ? MIN_OF(state->wall_ms, question->until_ms) : reach->past.cut_ms;

	if (cut_ms)
		json_array_append_new(gaps, gap_json(&(struct gap){GAP_EFFORT, "", 0, cut_ms}));
	return gaps;
}

void reach_free(struct reach *reach)
{
	past_free(&reach->past);
	buf_free(&reach->stretches);
	buf_free(&reach->shifts);
}
