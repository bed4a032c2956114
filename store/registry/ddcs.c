#include "store/registry/ddcs.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/text.h"
#include "store/state/audit.h"

#define PER_SENDER_MAX 64

const struct json_word ddc_origins[] = {{"admin", ORIGIN_ADMIN},
					{"kickstart", ORIGIN_KICKSTART},
					{"mdns", ORIGIN_MDNS},
					{"referral", ORIGIN_REFERRAL},
					{NULL, 0}};

const struct json_word ddc_switches[] = {{"port_local", DDC_PORT_LOCAL},
					 {"register_hosts", DDC_REGISTER_HOSTS},
					 {"header_digest", DDC_HEADER_DIGEST},
					 {"data_digest", DDC_DATA_DIGEST},
					 {"tls", DDC_TLS},
					 {"tls_identity_v0", DDC_TLS_V0},
					 {"follow_referrals", DDC_FOLLOW_REFERRALS},
					 {NULL, 0}};

json_t *ddcs_changes(const struct ddc_target *before, const struct ddc_target *after)
{
	json_t *changes = json_object();

	if (strcmp(before->subnqn, after->subnqn) != 0)
		json_object_set_new(changes, "nqn",
				    json_pack("[s?s?]", before->subnqn[0] ? before->subnqn : NULL,
					      after->subnqn[0] ? after->subnqn : NULL));
	if (before->poll_seconds != after->poll_seconds)
		json_object_set_new(changes, "poll_seconds",
				    json_pack("[ii]", before->poll_seconds, after->poll_seconds));
	for (const struct json_word *it = ddc_switches; it->word; it++)
		if ((before->flags ^ after->flags) & it->value)
			json_object_set_new(changes, it->word,
					    json_pack("[bb]", before->flags & it->value,
						      after->flags & it->value));
	return changes;
}

bool ddcs_is_vouched_for(const struct ddcs *ddcs, const struct ddc *ddc, const struct ip *sender)
{
	return DB_NUMBER(&ddcs->state->db,
			 "SELECT count(*) FROM vouchers WHERE ddc = ? AND sender = ?",
			 DB_INT(ddc->id), DB_IP(sender));
}

const struct ddc *ddcs_find(const struct ddcs *ddcs, uint64_t id)
{
	const struct ddc *ddc = index_find(&ddcs->by_id, KEY_OF(id));
	uint64_t revision = ddcs->state->counters.revision;

	if (ddc && ddc->earlier && lifetime_covers(&ddc->earlier->lifetime, revision))
		return ddc->earlier;
	return ddc && lifetime_covers(&ddc->lifetime, revision) ? ddc : NULL;
}

static struct ddc *unless_retired(struct ddc *ddc)
{
	return ddc && !ddc->lifetime.until ? ddc : NULL;
}

static void forget_earlier(void *unused, void *object)
{
	struct ddc *ddc = object;

	free(ddc->earlier);
	ddc->earlier = NULL;
}

static void restore_earlier(void *unused, void *object)
{
	memcpy(object, ((struct ddc *)object)->earlier, offsetof(struct ddc, lifetime));
	forget_earlier(NULL, object);
}

void ddcs_begin_edit(struct ddcs *ddcs, struct ddc *ddc)
{
	if (ddc->earlier)
		return;

	struct ddc *earlier = mem_alloc(sizeof(*earlier));
	*earlier = *ddc;
	earlier->lifetime.until = state_next_revision(ddcs->state);
	ddc->earlier = earlier;
	stage_add(ddcs->state, forget_earlier, restore_earlier, NULL, ddc);
}

/* No name from the network or from REST starts with a space. */
const char *ddcs_name(const struct ddc *ddc, char out[NQN_SIZE])
{
	if (ddc->nqn[0])
		text_copy(out, NQN_SIZE, ddc->nqn);
	else
		snprintf(out, NQN_SIZE, " DDC %" PRIu64, ddc->id);
	return out;
}

struct ddc *ddcs_at(const struct ddcs *ddcs, const struct endpoint *endpoint)
{
	char text[ENDPOINT_TEXT_SIZE];

	INDEX_EACH_KEY (link, &ddcs->by_endpoint, key_str(endpoint_format(endpoint, text)))
		if (unless_retired(link->item))
			return link->item;
	return NULL;
}

static struct ddc *create(struct ddcs *ddcs, uint64_t id, const struct ddc_target *target)
{
	struct ddc *ddc = mem_alloc(sizeof(*ddc));
	char text[ENDPOINT_TEXT_SIZE];

	stage_keep(ddcs->state, &ddcs->count);
	ddcs->count++;
	ddc->id = id;
	ddc->target = *target;
	index_add(&ddcs->by_id, &ddc->by_id, ddc, KEY_OF(id));
	index_add(&ddcs->by_endpoint, &ddc->by_endpoint, ddc,
		  key_str(endpoint_format(&target->endpoint, text)));
	return ddc;
}

static void destroy(void *owner, void *object)
{
	struct ddcs *ddcs = owner;
	struct ddc *ddc = object;

	index_remove(&ddcs->by_id, &ddc->by_id);
	index_remove(&ddcs->by_endpoint, &ddc->by_endpoint);
	free(ddc);
}

struct ddc *ddcs_begin_new(struct ddcs *ddcs, const struct ddc_target *target)
{
	struct ddc *ddc = create(ddcs, ++ddcs->state->counters.last_ddc, target);

	stage_create(ddcs->state, &ddc->lifetime, destroy, ddcs, ddc);
	return ddc;
}

static void admit(struct ddcs *ddcs, struct ddc *ddc)
{
	char name[NQN_SIZE] = "";

	if (ddcs_is_admins(ddc))
		ddcs_name(ddc, name);
	admitted_add(ddcs->state, name);
	admitted_drop(ddcs->state, ddc->admitted);
	memcpy(ddc->admitted, name, sizeof(name));
}

void ddcs_save(struct ddcs *ddcs, struct ddc *ddc)
{
	const struct ddc_target *target = &ddc->target;

	admit(ddcs, ddc);
	STATE_WRITE(ddcs->state,
		    "REPLACE INTO ddcs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
		    DB_INT(ddc->id), DB_IP(&target->endpoint.ip), DB_INT(target->endpoint.port),
		    DB_TEXT(target->subnqn), DB_INT(target->flags), DB_INT(target->poll_seconds),
		    DB_INT(ddc->origin), DB_IP(&ddc->sender), DB_INT(ddc->owner),
		    DB_INT(ddc->epoch), DB_INT(ddc->requests), DB_INT(ddc->leaving),
		    DB_INT(ddc->connected), DB_TEXT(ddc->nqn));
	STATE_WRITE(ddcs->state, "REPLACE INTO ddc_details VALUES (?, ?, ?, ?, ?, ?)",
		    DB_INT(ddc->id), DB_INT(ddc->parent), DB_INT(ddc->profile.scope),
		    DB_INT(ddc->profile.resend[LOG_DISCOVERY]),
		    DB_INT(ddc->profile.resend[LOG_HOSTS]), DB_INT(ddc->profile.quirks));
	ddcs->state->counters.ddcs_stamp = state_next_revision(ddcs->state);
}

static void load_details(struct ddcs *ddcs)
{
	sqlite3_stmt *rows = db_query(&ddcs->state->db, "SELECT * FROM ddc_details", NULL);

	while (db_next(rows)) {
		uint64_t id = db_int(rows, 0);
		struct ddc *ddc = index_find(&ddcs->by_id, KEY_OF(id));

		if (!ddc)
			continue;
		ddc->parent = db_int(rows, 1);
		ddc->profile =
			(struct ddc_profile){(uint8_t)db_int(rows, 2),
					     {(uint8_t)db_int(rows, 3), (uint8_t)db_int(rows, 4)},
					     (uint32_t)db_int(rows, 5)};
	}
}

void ddcs_load(struct ddcs *ddcs)
{
	sqlite3_stmt *rows = db_query(&ddcs->state->db, "SELECT * FROM ddcs ORDER BY id", NULL);

	while (db_next(rows)) {
		struct ddc_target target = {{db_ip(rows, 1), (uint16_t)db_int(rows, 2)},
					    "",
					    (uint32_t)db_int(rows, 4),
					    (uint32_t)db_int(rows, 5)};

		text_copy(target.subnqn, sizeof(target.subnqn), db_text(rows, 3));
		struct ddc *ddc = create(ddcs, db_int(rows, 0), &target);
		ddc->origin = (enum ddc_origin)db_int(rows, 6);
		ddc->sender = db_ip(rows, 7);
		ddc->owner = db_int(rows, 8);
		ddc->epoch = db_int(rows, 9);
		ddc->requests = db_int(rows, 10);
		ddc->leaving = db_int(rows, 11);
		ddc->connected = db_int(rows, 12);
		text_copy(ddc->nqn, sizeof(ddc->nqn), db_text(rows, 13));
		admit(ddcs, ddc);
	}
	load_details(ddcs);
}

void ddcs_free(struct ddcs *ddcs)
{
	INDEX_EACH (link, &ddcs->by_id)
		destroy(ddcs, link->item);
}

/* The slot of the available node with the fewest DDCs, or NODE_SLOTS. */
static size_t least_loaded(const struct nodes *nodes, const size_t loads[NODE_SLOTS])
{
	size_t best = NODE_SLOTS;

	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		if (nodes->slots[slot].available &&
		    (best == NODE_SLOTS || loads[slot] < loads[best]))
			best = slot;
	return best;
}

/* The load of the DDC's owner, or NULL if it has none that is available. */
static size_t *load_of(struct nodes *nodes, const struct ddc *ddc, size_t loads[NODE_SLOTS])
{
	const struct node *node = nodes_find(nodes, ddc->owner);

	return node && node->available ? &loads[node - nodes->slots] : NULL;
}

void ddcs_assign(struct ddcs *ddcs)
{
	size_t loads[NODE_SLOTS] = {0}, *load;

	INDEX_EACH (link, &ddcs->by_id)
		if (unless_retired(link->item) && (load = load_of(ddcs->nodes, link->item, loads)))
			++*load;
	/* First those without an owner, which may already even the nodes out. */
	for (int pass = 0; pass < 2; pass++) {
		INDEX_EACH (link, &ddcs->by_id) {
			size_t slot = least_loaded(ddcs->nodes, loads);
			struct ddc *ddc = link->item;

			load = load_of(ddcs->nodes, ddc, loads);
			if (!unless_retired(ddc) || slot == NODE_SLOTS ||
			    (load && (pass == 0 || *load <= loads[slot] + 1)))
				continue;
			if (load)
				--*load;
			loads[slot]++;
			ddcs_begin_edit(ddcs, ddc);
			ddc->owner = ddcs->nodes->slots[slot].id;
			ddc->epoch++;
			ddcs_save(ddcs, ddc);
		}
	}
}

static size_t count_from(const struct ddcs *ddcs, const struct ip *sender)
{
	size_t count = 0;

	INDEX_EACH (link, &ddcs->by_id)
		count += unless_retired(link->item) &&
			 ip_equal(&((const struct ddc *)link->item)->sender, sender);
	return count;
}

bool ddcs_check_room(const struct ddcs *ddcs, const struct ip *sender, size_t added,
		     struct outcome *outcome)
{
	const struct settings *settings = &ddcs->state->settings;

	if (added && ddcs->count + added > settings->max_ddcs)
		return REFUSE(outcome, OUTCOME_FULL, "this would exceed max_ddcs (%u)",
			      settings->max_ddcs);
	if (added && sender && count_from(ddcs, sender) + added > PER_SENDER_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "one address may ask for at most %d pulls",
			      PER_SENDER_MAX);
	return true;
}

static void remove_one(struct ddcs *ddcs, struct ddc *ddc, struct actor actor)
{
	INDEX_EACH_KEY (link, &ddcs->registry->by_ddc, KEY_OF(ddc->id)) {
		registry_remove(ddcs->registry, link->item);
		stage_yield(ddcs->state);
	}
	audit_write(ddcs->state, actor, "ddc.remove", ddcs_address(ddc), "DDC %" PRIu64, ddc->id);
	STATE_WRITE(ddcs->state, "DELETE FROM ddcs WHERE id = ?", DB_INT(ddc->id));
	STATE_WRITE(ddcs->state, "DELETE FROM ddc_details WHERE id = ?", DB_INT(ddc->id));
	STATE_WRITE(ddcs->state, "DELETE FROM vouchers WHERE ddc = ?", DB_INT(ddc->id));
	admitted_drop(ddcs->state, ddc->admitted);
	ddcs->state->counters.ddcs_stamp = state_next_revision(ddcs->state);
	stage_keep(ddcs->state, &ddcs->count);
	ddcs->count--;
	stage_retire(ddcs->state, &ddc->lifetime, destroy, ddcs, ddc);
}

void ddcs_remove(struct ddcs *ddcs, struct ddc *ddc, struct actor actor)
{
	struct vec family = {0};

	vec_push(&family, ddc);
	VEC_EACH (const struct ddc *, parent, &family)
		INDEX_EACH (link, &ddcs->by_id)
			if (unless_retired(link->item) &&
			    ((struct ddc *)link->item)->parent == parent->id)
				vec_push(&family, link->item);
	VEC_EACH (struct ddc *, member, &family)
		remove_one(ddcs, member, actor);
	vec_free(&family);
}

struct buf ddcs_remove_command(struct actor actor, uint64_t id)
{
	struct buf out = command_begin(COMMAND_DDC_REMOVE, actor);

	buf_u64(&out, id);
	return out;
}

struct ddc *ddcs_read(struct ddcs *ddcs, struct reader *in, struct outcome *outcome)
{
	uint64_t id = reader_u64(in);
	struct ddc *ddc = unless_retired(index_find(&ddcs->by_id, KEY_OF(id)));

	if (!ddc) {
		outcome->code = OUTCOME_NOT_FOUND;
		error_describe(&outcome->error, ERROR_GENERAL, "id", "there is no DDC %" PRIu64,
			       id);
	}
	return ddc;
}

bool ddcs_apply_remove(struct ddcs *ddcs, struct command *command, struct outcome *outcome)
{
	struct ddc *ddc = ddcs_read(ddcs, &command->body, outcome);

	if (ddc)
		ddcs_remove(ddcs, ddc, command->actor);
	return ddc;
}
