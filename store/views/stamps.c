#include "store/views/stamps.h"

#include "common/text.h"
#include "store/model.h"

#define LEFT_OVER_MAX 100000

struct stamp {
	struct index_link link;
	uint64_t revision, previous;
};

static const struct ip no_ip;

struct key host_key(struct host_key *room, const char *nqn, const struct ip *ip)
{
	room->ip = ip ? *ip : no_ip;
	text_copy(room->nqn, sizeof(room->nqn), nqn);
	return (struct key){room, sizeof(room->ip) + strlen(room->nqn)};
}

static void tell(const struct stamps *stamps, const char *nqn, const struct ip *ip)
{
	if (stamps->observer)
		stamps->observer(stamps->context, nqn[0] ? nqn : NULL, ip);
}

void stamps_everyone(struct model *model, enum log_kind log)
{
	model->counters.everyone_stamp[log] = model_next_revision(model);
	model->stamps.everyone = true;
}

void stamps_unfiltered(struct model *model, enum log_kind log)
{
	model->counters.unfiltered_stamp[log] = model_next_revision(model);
	model->stamps.unfiltered = true;
}

void stamps_zone(struct model *model, struct active_zone *zone)
{
	if (zone->revision == model_next_revision(model))
		return;
	zone->revision = model_next_revision(model);
	DB_RUN(&model->db, "REPLACE INTO zone_stamps VALUES (?, ?)", DB_INT(zone->id),
	       DB_INT(zone->revision));
	if (!list_linked(&zone->unannounced))
		list_append(&model->stamps.zones, &zone->unannounced);
}

static struct stamp *obtain(struct index *selectors, const char *nqn, const struct ip *ip)
{
	struct host_key room;
	struct key key = host_key(&room, nqn, ip);
	struct stamp *stamp = index_find(selectors, key);

	if (!stamp) {
		stamp = mem_alloc(sizeof(*stamp));
		index_add(selectors, &stamp->link, stamp, key);
	}
	return stamp;
}

void stamps_selector(struct model *model, enum log_kind log, const char *nqn, const struct ip *ip)
{
	struct stamp *stamp = obtain(&model->stamps.selectors[log], nqn, ip);

	if (stamp->revision == model_next_revision(model))
		return;
	stamp->previous = stamp->revision;
	stamp->revision = model_next_revision(model);
	DB_RUN(&model->db, "REPLACE INTO stamps VALUES (?, ?, ?, ?)", DB_INT(log), DB_TEXT(nqn),
	       DB_IP(ip ? ip : &no_ip), DB_INT(stamp->revision));
	tell(&model->stamps, nqn, ip);
}

uint64_t stamps_of_host(const struct model *model, enum log_kind log, const char *nqn,
			const struct ip *ip)
{
	const struct ip family = {.family = ip->family};
	const char *nqns[] = {nqn, nqn, nqn, ""};
	const struct ip *ips[] = {NULL, ip, &family, ip};
	uint64_t highest = 0;

	for (size_t i = 0; i < ARRAY_LEN(nqns); i++) {
		struct host_key room;
		const struct stamp *stamp =
			index_find(&model->stamps.selectors[log], host_key(&room, nqns[i], ips[i]));

		if (stamp)
			highest = MAX_OF(highest, stamp->revision == model->stamps.hidden
							  ? stamp->previous
							  : stamp->revision);
	}
	return highest;
}

static void forget(struct index *selectors)
{
	INDEX_EACH (link, selectors) {
		index_remove(selectors, link);
		free(link->item);
	}
}

/*
 * A selector's stamp must outlive the zone or entry that caused it, or GENCTR would fall. Stamping
 * everyone makes all of them redundant, at the price of one needless event for each host.
 */
void stamps_bound(struct model *model)
{
	size_t in_use = model->registry.by_id.len + model->enforcement.member_count;

	for (enum log_kind log = 0; log < LOGS; log++) {
		if (model->stamps.selectors[log].len <= LEFT_OVER_MAX + 2 * in_use)
			continue;
		forget(&model->stamps.selectors[log]);
		DB_RUN(&model->db, "DELETE FROM stamps WHERE log = ?", DB_INT(log));
		stamps_everyone(model, log);
	}
}

static void tell_listed(const struct stamps *stamps, const json_t *nqns)
{
	for (size_t i = 0; i < json_array_size(nqns); i++)
		tell(stamps, json_string_value(json_array_get(nqns, i)), NULL);
}

void stamps_announce(struct model *model)
{
	struct stamps *stamps = &model->stamps;

	if (stamps->everyone || (stamps->unfiltered && !model->settings.zoning_enabled)) {
		tell(stamps, "", NULL);
	} else if (stamps->unfiltered) {
		tell_listed(stamps, model->settings.all_subsystems_nqns);
		tell_listed(stamps, model->settings.all_hosts_nqns);
	}
	stamps->everyone = stamps->unfiltered = false;
	for (struct list *node; (node = list_pop(&stamps->zones));) {
		const struct active_zone *zone =
			CONTAINER_OF(node, struct active_zone, unannounced);

		for (size_t i = 0; i < zone->host_count; i++)
			tell(stamps, zone->members[i].is.nqn, &zone->members[i].is.ip);
	}
}

void stamps_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM stamps", NULL);

	list_init(&model->stamps.zones);
	while (db_next(rows)) {
		struct index *selectors = &model->stamps.selectors[db_int(rows, 0) % LOGS];
		struct ip ip = db_ip(rows, 2);

		obtain(selectors, db_text(rows, 1), &ip)->revision = db_int(rows, 3);
	}
}

void stamps_free(struct model *model)
{
	for (enum log_kind log = 0; log < LOGS; log++)
		forget(&model->stamps.selectors[log]);
}
