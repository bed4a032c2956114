#include "store/views/withheld.h"

#include "store/views/grants.h"

/* Beyond this many, paths are given at once. */
#define WITHHELD_MAX 100000

struct path_key {
	char bytes[2 * NQN_SIZE];
};

static struct key path_key(struct path_key *room, const char *host, const char *subsystem)
{
	char *end = stpcpy(stpcpy(room->bytes, host) + 1, subsystem);

	return (struct key){room->bytes, (size_t)(end - room->bytes)};
}

static const char *host_of(const struct withholding *it)
{
	return index_key(&it->by_host);
}

static void create(struct withheld *withheld, const char *agent, const char *host,
		   const char *subsystem, struct withholding fields)
{
	struct withholding *it = mem_alloc(sizeof(*it));
	struct path_key room;

	*it = fields;
	index_add(&withheld->by_path, &it->by_path, it, path_key(&room, host, subsystem));
	index_add(&withheld->by_host, &it->by_host, it, key_str(host));
	index_add(&withheld->by_agent, &it->by_agent, it, key_str(agent));
}

static void destroy(struct withheld *withheld, struct withholding *it)
{
	index_remove(&withheld->by_path, &it->by_path);
	index_remove(&withheld->by_host, &it->by_host);
	index_remove(&withheld->by_agent, &it->by_agent);
	free(it);
}

void withheld_add(struct views *views, const struct agent *agent, const char *host,
		  const struct entry *entry)
{
	struct state *state = views->state;
	struct withholding it = {host[0] ? 0 : entry->id, state_next_revision(state),
				 state->counters.clock +
					 state->settings.agent_wait_seconds * 1000ULL};
	const char *subsystem = entry->record->nqn;
	struct path_key room;

	if (!state->settings.agent_wait_seconds || views->withheld.by_path.len >= WITHHELD_MAX)
		return;
	INDEX_EACH_KEY (link, &views->withheld.by_path, path_key(&room, host, subsystem)) {
		const struct withholding *other = link->item;

		if (other->entry == it.entry && other->revision == it.revision &&
		    strcmp(index_key(&other->by_agent), agent_nqn(agent)) == 0)
			return;
	}
	create(&views->withheld, agent_nqn(agent), host, subsystem, it);
	STATE_WRITE(state, "INSERT INTO withheld VALUES (?, ?, ?, ?, ?, ?)",
		    DB_TEXT(agent_nqn(agent)), DB_INT(it.revision), DB_TEXT(host),
		    DB_TEXT(subsystem), DB_INT(it.entry), DB_INT(it.deadline));
	state_expect(state, it.deadline);
	/* This is the agent's event. */
	stamps_selector(&views->stamps, LOG_HOSTS, agent_nqn(agent), NULL);
}

void withheld_add_entries(struct views *views, uint64_t after)
{
	struct vec zones = {0};

	if (!views->agents->by_nqn.len || !views->state->settings.zoning_enabled)
		return;
	for (uint64_t id = after + 1; id <= views->state->counters.last_entry; id++) {
		const struct entry *entry = registry_find(views->registry, id);
		const struct agent *agent = entry ? agents_of_entry(views->agents, entry) : NULL;

		zones.len = 0;
		if (agent_enforces(agent) && grants_cover(views, entry))
			active_zones_of_entry(&views->zones, state_next(views->state), entry,
					      &zones);
		if (zones.len)
			withheld_add(views, agent, "", entry);
	}
	vec_free(&zones);
}

static void stamp_readers(struct views *views, const struct withholding *it)
{
	const struct entry *entry = registry_find(views->registry, it->entry);
	struct vec zones = {0};

	if (!it->entry)
		stamps_selector(&views->stamps, LOG_DISCOVERY, host_of(it), NULL);
	else if (entry)
		active_zones_of_entry(&views->zones, state_next(views->state), entry, &zones);
	VEC_EACH (struct active_zone *, zone, &zones)
		stamps_zone(&views->stamps, zone);
	vec_free(&zones);
}

/* Returns how many there were. */
static size_t release(struct views *views, const struct agent *agent, uint64_t revision,
		      uint64_t clock)
{
	size_t count = 0;

	INDEX_EACH_KEY (link, &views->withheld.by_agent, key_str(agent_nqn(agent))) {
		struct withholding *it = link->item;

		if (it->revision > revision && it->deadline > clock) {
			state_expect(views->state, it->deadline);
			continue;
		}
		stamp_readers(views, it);
		destroy(&views->withheld, it);
		count++;
	}
	if (count)
		STATE_WRITE(
			views->state,
			"DELETE FROM withheld WHERE agent = ? AND (revision <= ? OR deadline <= ?)",
			DB_TEXT(agent_nqn(agent)), DB_INT(revision), DB_INT(clock));
	return count;
}

void withheld_release(struct views *views, const struct agent *agent, uint64_t revision)
{
	release(views, agent, revision, 0);
}

void withheld_expire(struct views *views)
{
	INDEX_EACH (link, &views->agents->by_nqn) {
		size_t count = release(views, link->item, 0, views->state->counters.clock);

		if (count)
			agents_mark_late(views->agents, link->item, count);
	}
}

bool withheld_may_concern(const struct withheld *withheld, const char *host)
{
	return withheld->by_host.len && (index_first(&withheld->by_host, key_str(host)) ||
					 index_first(&withheld->by_host, key_str("")));
}

bool withheld_has(const struct withheld *withheld, const char *host, const struct entry *entry)
{
	struct path_key room;

	INDEX_EACH_KEY (link, &withheld->by_path, path_key(&room, "", entry->record->nqn))
		if (((const struct withholding *)link->item)->entry == entry->id)
			return true;
	return host[0] &&
	       index_first(&withheld->by_path, path_key(&room, host, entry->record->nqn));
}

bool withheld_drop(const struct withheld *withheld, const char *host, struct vec *entries)
{
	size_t before = entries->len, kept = 0;

	VEC_EACH (struct entry *, entry, entries)
		if (!withheld_has(withheld, host, entry))
			entries->items[kept++] = entry;
	entries->len = kept;
	return kept < before;
}

void withheld_load(struct views *views)
{
	sqlite3_stmt *rows = db_query(&views->state->db, "SELECT * FROM withheld", NULL);

	while (db_next(rows))
		create(&views->withheld, db_text(rows, 0), db_text(rows, 2), db_text(rows, 3),
		       (struct withholding){db_int(rows, 4), db_int(rows, 1), db_int(rows, 5)});
}

void withheld_free(struct withheld *withheld)
{
	INDEX_EACH (link, &withheld->by_path)
		destroy(withheld, link->item);
}
