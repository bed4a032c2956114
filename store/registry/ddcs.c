#include "store/registry/ddcs.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/text.h"
#include "store/registry/pulled.h"
#include "store/state/audit.h"

#define PER_SENDER_MAX 64

const struct json_word ddc_origins[] = {{"admin", ORIGIN_ADMIN},
					{"kickstart", ORIGIN_KICKSTART},
					{"mdns", ORIGIN_MDNS},
					{"referral", ORIGIN_REFERRAL},
					{NULL, 0}};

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

void ddcs_save(struct ddcs *ddcs, const struct ddc *ddc)
{
	const struct ddc_target *target = &ddc->target;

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

struct buf ddcs_add_command(struct actor actor, const struct ddc_request *request)
{
	struct buf out = command_begin(COMMAND_DDC_ADD, actor);

	buf_u8(&out, (uint8_t)request->origin);
	ip_write(&out, &request->sender);
	buf_u32(&out, request->expected);
	return out;
}

bool ddcs_add_is_by_admin(const struct command *command)
{
	return command->body.left && command->body.at[0] == ORIGIN_ADMIN;
}

void ddcs_add_target(struct buf *command, const struct ddc_target *target)
{
	ip_write(command, &target->endpoint.ip);
	buf_u16(command, target->endpoint.port);
	buf_str(command, target->subnqn);
	buf_u32(command, target->flags);
	buf_u32(command, target->poll_seconds);
}

static bool read_target(struct reader *in, struct ddc_target *target)
{
	*target = (struct ddc_target){.endpoint.ip = ip_read(in)};
	target->endpoint.port = reader_u16(in);
	text_copy(target->subnqn, sizeof(target->subnqn), reader_str(in));
	target->flags = reader_u32(in);
	target->poll_seconds = reader_u32(in);
	return !in->failed;
}

static bool is_deregistration(const struct ddc_request *request)
{
	return request->origin == ORIGIN_KICKSTART && request->expected == 0;
}

static size_t count_from(const struct ddcs *ddcs, const struct ip *sender)
{
	size_t count = 0;

	INDEX_EACH (link, &ddcs->by_id)
		count += unless_retired(link->item) &&
			 ip_equal(&((const struct ddc *)link->item)->sender, sender);
	return count;
}

/* A kickstart makes the CDC dial out, so it must not be a way to reach other machines. */
static bool check_target(const struct ddcs *ddcs, const struct ddc_request *request,
			 const struct endpoint *endpoint, struct outcome *outcome)
{
	char text[ENDPOINT_TEXT_SIZE];

	endpoint_format(endpoint, text);
	if (nodes_listen_at(ddcs->nodes, endpoint))
		return REFUSE_AT(outcome, OUTCOME_FORBIDDEN, "traddr", "%s is the CDC itself",
				 text);
	if (request->origin != ORIGIN_ADMIN &&
	    !settings_admit_registrant(&ddcs->state->settings, NULL, &endpoint->ip, outcome))
		return false;
	return request->origin != ORIGIN_KICKSTART || ip_equal(&endpoint->ip, &request->sender) ||
	       settings_covers(ddcs->state->settings.pull_subnets, &endpoint->ip) ||
	       REFUSE(outcome, OUTCOME_FORBIDDEN,
		      "%s is neither the sender's address nor in pull_subnets", text);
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

/* nvmet and SPDK cannot empty their log for the CDC, so the request itself ends the pull. */
static bool withdraws(const struct ddcs *ddcs, const struct ddc_request *request)
{
	return is_deregistration(request) && !ddcs->state->old.ddc_leaves_empty;
}

static bool may_withdraw(const struct ddc *ddc, const struct ip *sender, struct outcome *outcome)
{
	if (ddc->origin == ORIGIN_ADMIN)
		return REFUSE(outcome, OUTCOME_FORBIDDEN,
			      "an administrator added %s, and only one can remove it",
			      ddcs_address(ddc));
	return ip_equal(sender, &ddc->sender) || ip_equal(sender, &ddc->target.endpoint.ip) ||
	       REFUSE(outcome, OUTCOME_FORBIDDEN, "another address asked for the pull of %s",
		      ddcs_address(ddc));
}

static bool check_add(const struct ddcs *ddcs, const struct ddc_request *request,
		      struct reader targets, struct outcome *outcome)
{
	size_t added = 0, held = 0;

	for (struct ddc_target target; read_target(&targets, &target);) {
		const struct ddc *known = ddcs_at(ddcs, &target.endpoint);

		if (known && withdraws(ddcs, request)
			    ? !may_withdraw(known, &request->sender, outcome)
			    : !check_target(ddcs, request, &target.endpoint, outcome))
			return false;
		added += !known && !is_deregistration(request);
		if (known)
			held = MAX_OF(held,
				      index_count(&ddcs->registry->by_ddc, KEY_OF(known->id)));
	}
	return ddcs_check_room(ddcs, request->origin == ORIGIN_ADMIN ? NULL : &request->sender,
			       added, outcome) &&
	       pulled_check_room(ddcs->registry, held, request->expected, outcome);
}

static void add(struct ddcs *ddcs, const struct ddc_request *request,
		const struct ddc_target *target, struct actor actor, struct outcome *outcome)
{
	struct ddc *ddc = ddcs_at(ddcs, &target->endpoint);
	bool created = !ddc;

	if (created && is_deregistration(request))
		return;
	if (withdraws(ddcs, request)) {
		ddcs_remove(ddcs, ddc, actor);
		return;
	}
	if (created)
		ddc = ddcs_begin_new(ddcs, target);
	ddcs_begin_edit(ddcs, ddc);
	bool altered = request->origin == ORIGIN_ADMIN &&
		       (ddc->origin != ORIGIN_ADMIN || ddc->target.flags != target->flags ||
			ddc->target.poll_seconds != target->poll_seconds ||
			strcmp(ddc->target.subnqn, target->subnqn) != 0);
	if (created || altered) {
		ddc->target = *target;
		ddc->origin = request->origin;
		ddc->sender = request->sender;
		ddc->parent = 0;
		ddc->epoch++;
		audit_write(ddcs->state, actor, created ? "ddc.add" : "ddc.change",
			    ddcs_address(ddc), "DDC %" PRIu64, ddc->id);
	}
	ddc->requests++;
	ddc->leaving = is_deregistration(request) && ddc->origin != ORIGIN_ADMIN;
	ddcs_save(ddcs, ddc);
	outcome->created |= created;
	json_decref(outcome->data);
	outcome->data = json_of_u64(ddc->id);
}

bool ddcs_apply_add(struct ddcs *ddcs, struct command *command, struct outcome *outcome)
{
	struct ddc_request request = {.origin = reader_u8(&command->body)};

	request.sender = ip_read(&command->body);
	request.expected = reader_u32(&command->body);
	if (!check_add(ddcs, &request, command->body, outcome))
		return false;
	for (struct ddc_target target; read_target(&command->body, &target);)
		add(ddcs, &request, &target, command->actor, outcome);
	ddcs_assign(ddcs);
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
