#include "store/registry/drains.h"

#include "store/state/audit.h"

#define DRAINS_MAX 4096

bool drains_parse(struct endpoint *at, const char *text, struct error *error)
{
	*at = (struct endpoint){0};
	if (!ip_parse(&at->ip, text) && !(endpoint_parse(at, text, error) && at->port))
		return FAIL(error, "'%.64s' is not ADDR or ADDR:PORT, with IPv6 in brackets", text);
	return !ip_is_wildcard(&at->ip) ||
	       FAIL(error, "'%.64s' is no port's address; give the one that hosts dial", text);
}

const char *drains_format(const struct endpoint *at, char out[ENDPOINT_TEXT_SIZE])
{
	return at->port ? endpoint_format(at, out) : ip_format(&at->ip, out);
}

const struct drain *drains_find(const struct registry *registry, const char *address)
{
	return index_find(&registry->drains, key_str(address));
}

static struct drain *find_at(const struct registry *registry, struct endpoint at)
{
	char address[ENDPOINT_TEXT_SIZE];

	return index_find(&registry->drains, key_str(drains_format(&at, address)));
}

const struct drain *drains_covering(const struct registry *registry, const struct record *record)
{
	if (!registry->drains.len || record_kind(record) != ENTRY_SUBSYSTEM)
		return NULL;

	const struct drain *whole = find_at(registry, (struct endpoint){record->ip});
	return whole ? whole : find_at(registry, (struct endpoint){record->ip, record->port});
}

void drains_entries(const struct registry *registry, const struct endpoint *at, struct vec *entries)
{
	INDEX_EACH_KEY (link, &registry->by_ip[ENTRY_SUBSYSTEM], KEY_OF(at->ip)) {
		const struct entry *entry = link->item;

		if (!entry->lifetime.until && (!at->port || entry->record->port == at->port))
			vec_push(entries, entry);
	}
	vec_sort_unique(entries, registry_order);
}

static void link_drain(void *owner, void *object)
{
	struct drain *drain = object;
	char address[ENDPOINT_TEXT_SIZE];

	index_add(&((struct registry *)owner)->drains, &drain->by_address, drain,
		  key_str(drains_format(&drain->at, address)));
}

static struct drain *create(struct registry *registry, struct endpoint at, uint64_t since_ms,
			    struct actor actor)
{
	struct drain *drain = mem_alloc(sizeof(*drain));

	*drain = (struct drain){at, since_ms, mem_strdup(actor.who),
				mem_strdup(actor.comment ? actor.comment : "")};
	link_drain(registry, drain);
	return drain;
}

static void destroy(void *owner, void *object)
{
	struct drain *drain = object;

	index_remove(&((struct registry *)owner)->drains, &drain->by_address);
	free(drain->actor);
	free(drain->comment);
	free(drain);
}

/* The registry sets the mark of whatever it stores. Returns how many entries have changed. */
static size_t store_again(struct registry *registry, const struct vec *entries)
{
	size_t changed = 0;

	VEC_EACH (struct entry *, entry, entries) {
		const struct registrant by = entry_registrant(entry);

		changed += registry_replace(registry, &entry, &by, entry->record);
		stage_yield(registry->state);
	}
	return changed;
}

static bool begin(struct registry *registry, struct endpoint at, const struct vec *entries,
		  struct actor actor, struct outcome *outcome)
{
	struct state *state = registry->state;

	if (registry->drains.len >= DRAINS_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "there are at most %d drains", DRAINS_MAX);

	struct drain *drain = create(registry, at, state->wall_ms, actor);
	stage_add(state, NULL, destroy, registry, drain);
	STATE_WRITE(state, "INSERT INTO drains VALUES (?, ?, ?, ?)", DB_TEXT(drain_address(drain)),
		    DB_INT(drain->since_ms), DB_TEXT(drain->actor), DB_TEXT(drain->comment));
	audit_write(state, actor, "port.drain", drain_address(drain), "entries hidden: %zu",
		    store_again(registry, entries));
	outcome->created = true;
	return true;
}

static bool refuse_unknown(const struct registry *registry, struct endpoint at, const char *address,
			   struct outcome *outcome)
{
	const struct drain *near = NULL;

	INDEX_EACH (link, &registry->drains)
		if (ip_equal(&((const struct drain *)link->item)->at.ip, &at.ip) &&
		    (!near || strcmp(index_key(link), drain_address(near)) < 0))
			near = link->item;
	return REFUSE_AT(outcome, OUTCOME_NOT_FOUND, "address", "there is no drain of %s%s%s",
			 address, near ? ", but one of " : "", near ? drain_address(near) : "");
}

static void end(struct registry *registry, struct drain *drain, const char *address,
		const struct vec *entries, struct actor actor)
{
	index_remove(&registry->drains, &drain->by_address);
	stage_add(registry->state, destroy, link_drain, registry, drain);
	STATE_WRITE(registry->state, "DELETE FROM drains WHERE address = ?", DB_TEXT(address));
	audit_write(registry->state, actor, "port.undrain", address, "entries shown again: %zu",
		    store_again(registry, entries));
}

struct buf drains_command(struct actor actor, enum drain_op op, const struct endpoint *at)
{
	struct buf out = command_begin(COMMAND_DRAIN, actor);

	buf_u8(&out, (uint8_t)op);
	ip_write(&out, &at->ip);
	buf_u16(&out, at->port);
	return out;
}

bool drains_apply(struct registry *registry, struct command *command, struct outcome *outcome)
{
	enum drain_op op = reader_u8(&command->body);
	struct endpoint at = {ip_read(&command->body)};
	char address[ENDPOINT_TEXT_SIZE];
	struct vec entries = {0};
	bool ok = true;

	at.port = reader_u16(&command->body);
	command->body.failed |= op > DRAIN_ANYWAY || at.ip.family == IP_NONE;
	if (!command_complete(command, outcome))
		return false;

	struct drain *drain = find_at(registry, at);
	drains_format(&at, address);
	drains_entries(registry, &at, &entries);
	if (op == DRAIN_END && drain)
		end(registry, drain, address, &entries, command->actor);
	else if (op == DRAIN_END)
		ok = refuse_unknown(registry, at, address, outcome);
	else if (!drain && op == DRAIN_REGISTERED && !entries.len)
		ok = REFUSE_AT(
			outcome, OUTCOME_NOT_FOUND, "address",
			"no port is registered at %s; force it to drain what registers there "
			"later",
			address);
	else if (!drain)
		ok = begin(registry, at, &entries, command->actor, outcome);
	vec_free(&entries);
	return ok;
}

void drains_load(struct registry *registry)
{
	sqlite3_stmt *rows = db_query(&registry->state->db, "SELECT * FROM drains", NULL);

	while (db_next(rows)) {
		struct endpoint at;

		if (drains_parse(&at, db_text(rows, 0), &(struct error){0}))
			create(registry, at, db_int(rows, 1),
			       (struct actor){db_text(rows, 2), "", db_text(rows, 3)});
	}
}

void drains_free(struct registry *registry)
{
	INDEX_EACH (link, &registry->drains)
		destroy(registry, link->item);
}
