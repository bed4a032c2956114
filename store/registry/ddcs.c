#include "store/registry/ddcs.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/text.h"
#include "store/model.h"
#include "store/registry/pulled.h"

#define PER_SENDER_MAX 64

const struct json_word ddc_origins[] = {
	{"admin", ORIGIN_ADMIN}, {"kickstart", ORIGIN_KICKSTART}, {"mdns", ORIGIN_MDNS}, {NULL, 0}};

struct ddc *ddcs_find(const struct model *model, uint64_t id)
{
	return index_find(&model->ddcs.by_id, KEY_OF(id));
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

static struct ddc *find_at(const struct model *model, const struct endpoint *endpoint)
{
	char text[ENDPOINT_TEXT_SIZE];

	return index_find(&model->ddcs.by_endpoint, key_str(endpoint_format(endpoint, text)));
}

static const char *address_of(const struct ddc *ddc)
{
	return index_key(&ddc->by_endpoint);
}

static struct ddc *create(struct model *model, uint64_t id, const struct ddc_target *target)
{
	struct ddc *ddc = mem_alloc(sizeof(*ddc));
	char text[ENDPOINT_TEXT_SIZE];

	ddc->id = id;
	ddc->target = *target;
	index_add(&model->ddcs.by_id, &ddc->by_id, ddc, KEY_OF(id));
	index_add(&model->ddcs.by_endpoint, &ddc->by_endpoint, ddc,
		  key_str(endpoint_format(&target->endpoint, text)));
	return ddc;
}

static void destroy(struct model *model, struct ddc *ddc)
{
	index_remove(&model->ddcs.by_id, &ddc->by_id);
	index_remove(&model->ddcs.by_endpoint, &ddc->by_endpoint);
	free(ddc);
}

static void save(struct model *model, const struct ddc *ddc)
{
	const struct ddc_target *target = &ddc->target;

	DB_RUN(&model->db, "REPLACE INTO ddcs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
	       DB_INT(ddc->id), DB_IP(&target->endpoint.ip), DB_INT(target->endpoint.port),
	       DB_TEXT(target->subnqn), DB_INT(target->flags), DB_INT(target->poll_seconds),
	       DB_INT(ddc->origin), DB_IP(&ddc->sender), DB_INT(ddc->owner), DB_INT(ddc->epoch),
	       DB_INT(ddc->requests), DB_INT(ddc->leaving), DB_INT(ddc->connected),
	       DB_TEXT(ddc->nqn));
	model->counters.ddcs_stamp = model_next_revision(model);
}

void ddcs_load(struct model *model)
{
	sqlite3_stmt *rows = db_query(&model->db, "SELECT * FROM ddcs ORDER BY id", NULL);

	while (db_next(rows)) {
		struct ddc_target target = {{db_ip(rows, 1), (uint16_t)db_int(rows, 2)},
					    "",
					    (uint32_t)db_int(rows, 4),
					    (uint32_t)db_int(rows, 5)};

		text_copy(target.subnqn, sizeof(target.subnqn), db_text(rows, 3));
		struct ddc *ddc = create(model, db_int(rows, 0), &target);
		ddc->origin = (enum ddc_origin)db_int(rows, 6);
		ddc->sender = db_ip(rows, 7);
		ddc->owner = db_int(rows, 8);
		ddc->epoch = db_int(rows, 9);
		ddc->requests = db_int(rows, 10);
		ddc->leaving = db_int(rows, 11);
		ddc->connected = db_int(rows, 12);
		text_copy(ddc->nqn, sizeof(ddc->nqn), db_text(rows, 13));
	}
}

void ddcs_free(struct model *model)
{
	INDEX_EACH (link, &model->ddcs.by_id)
		destroy(model, link->item);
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

void ddcs_assign(struct model *model)
{
	size_t loads[NODE_SLOTS] = {0}, *load;

	INDEX_EACH (link, &model->ddcs.by_id)
		if ((load = load_of(&model->nodes, link->item, loads)))
			++*load;
	/* First those without an owner, which may already even the nodes out. */
	for (int pass = 0; pass < 2; pass++) {
		INDEX_EACH (link, &model->ddcs.by_id) {
			size_t slot = least_loaded(&model->nodes, loads);
			struct ddc *ddc = link->item;

			load = load_of(&model->nodes, ddc, loads);
			if (slot == NODE_SLOTS || (load && (pass == 0 || *load <= loads[slot] + 1)))
				continue;
			if (load)
				--*load;
			loads[slot]++;
			ddc->owner = model->nodes.slots[slot].id;
			ddc->epoch++;
			save(model, ddc);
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

static size_t count_from(const struct model *model, const struct ip *sender)
{
	size_t count = 0;

	INDEX_EACH (link, &model->ddcs.by_id)
		count += ip_equal(&((const struct ddc *)link->item)->sender, sender);
	return count;
}

/* A kickstart makes the CDC dial out, so it must not be a way to reach other machines. */
static bool check_target(const struct model *model, const struct ddc_request *request,
			 const struct endpoint *endpoint, struct outcome *outcome)
{
	char text[ENDPOINT_TEXT_SIZE];

	endpoint_format(endpoint, text);
	if (nodes_listen_at(&model->nodes, endpoint))
		return REFUSE(outcome, OUTCOME_FORBIDDEN, "traddr: %s is the CDC itself", text);
	if (request->origin != ORIGIN_ADMIN &&
	    !settings_admit_registrant(&model->settings, NULL, &endpoint->ip, outcome))
		return false;
	return request->origin != ORIGIN_KICKSTART || ip_equal(&endpoint->ip, &request->sender) ||
	       settings_covers(model->settings.pull_subnets, &endpoint->ip) ||
	       REFUSE(outcome, OUTCOME_FORBIDDEN,
		      "%s is neither the sender's address nor in pull_subnets", text);
}

static bool check_add(const struct model *model, const struct ddc_request *request,
		      struct reader targets, struct outcome *outcome)
{
	const struct settings *settings = &model->settings;
	size_t added = 0, held = 0;

	for (struct ddc_target target; read_target(&targets, &target);) {
		const struct ddc *known = find_at(model, &target.endpoint);

		if (!check_target(model, request, &target.endpoint, outcome))
			return false;
		added += !known && !is_deregistration(request);
		if (known)
			held = MAX_OF(held,
				      index_count(&model->registry.by_ddc, KEY_OF(known->id)));
	}
	if (added && model->ddcs.by_id.len + added > settings->max_ddcs)
		return REFUSE(outcome, OUTCOME_FULL, "this would exceed max_ddcs (%u)",
			      settings->max_ddcs);
	if (added && request->origin != ORIGIN_ADMIN &&
	    count_from(model, &request->sender) + added > PER_SENDER_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "one address may ask for at most %d pulls",
			      PER_SENDER_MAX);
	return pulled_check_room(model, held, request->expected, outcome);
}

static void add(struct model *model, const struct ddc_request *request,
		const struct ddc_target *target, struct actor actor, struct outcome *outcome)
{
	struct ddc *ddc = find_at(model, &target->endpoint);
	bool created = !ddc;

	if (created && is_deregistration(request))
		return;
	if (created)
		ddc = create(model, ++model->counters.last_ddc, target);
	bool altered = request->origin == ORIGIN_ADMIN &&
		       (ddc->origin != ORIGIN_ADMIN || ddc->target.flags != target->flags ||
			ddc->target.poll_seconds != target->poll_seconds ||
			strcmp(ddc->target.subnqn, target->subnqn) != 0);
	if (created || altered) {
		ddc->target = *target;
		ddc->origin = request->origin;
		ddc->sender = request->sender;
		ddc->epoch++;
		audit_write(model, actor, created ? "ddc.add" : "ddc.change", address_of(ddc),
			    "DDC %" PRIu64, ddc->id);
	}
	ddc->requests++;
	ddc->leaving = is_deregistration(request) && ddc->origin != ORIGIN_ADMIN;
	save(model, ddc);
	outcome->created |= created;
	json_decref(outcome->data);
	outcome->data = json_of_u64(ddc->id);
}

bool ddcs_apply_add(struct model *model, struct command *command, struct outcome *outcome)
{
	struct ddc_request request = {.origin = reader_u8(&command->body)};

	request.sender = ip_read(&command->body);
	request.expected = reader_u32(&command->body);
	if (!check_add(model, &request, command->body, outcome))
		return false;
	for (struct ddc_target target; read_target(&command->body, &target);)
		add(model, &request, &target, command->actor, outcome);
	ddcs_assign(model);
	return true;
}

static void remove_ddc(struct model *model, struct ddc *ddc, struct actor actor)
{
	INDEX_EACH_KEY (link, &model->registry.by_ddc, KEY_OF(ddc->id))
		registry_remove(model, link->item);
	audit_write(model, actor, "ddc.remove", address_of(ddc), "DDC %" PRIu64, ddc->id);
	DB_RUN(&model->db, "DELETE FROM ddcs WHERE id = ?", DB_INT(ddc->id));
	model->counters.ddcs_stamp = model_next_revision(model);
	destroy(model, ddc);
}

struct buf ddcs_remove_command(struct actor actor, uint64_t id)
{
	struct buf out = command_begin(COMMAND_DDC_REMOVE, actor);

	buf_u64(&out, id);
	return out;
}

static struct ddc *read_ddc(struct model *model, struct reader *in, struct outcome *outcome)
{
	uint64_t id = reader_u64(in);
	struct ddc *ddc = ddcs_find(model, id);

	if (!ddc) {
		outcome->code = OUTCOME_NOT_FOUND;
		error_format(&outcome->error, "id: there is no DDC %" PRIu64, id);
	}
	return ddc;
}

bool ddcs_apply_remove(struct model *model, struct command *command, struct outcome *outcome)
{
	struct ddc *ddc = read_ddc(model, &command->body, outcome);

	if (ddc)
		remove_ddc(model, ddc, command->actor);
	return ddc;
}

static bool check_epoch(const struct ddc *ddc, struct reader *in, struct outcome *outcome)
{
	return reader_u64(in) == ddc->epoch ||
	       REFUSE(outcome, OUTCOME_CONFLICT, "the DDC has another owner by now");
}

struct buf ddcs_pulled_command(struct actor actor, uint64_t id, uint64_t epoch, uint64_t requests,
			       const char *nqn)
{
	struct buf out = command_begin(COMMAND_DDC_PULLED, actor);

	buf_u64(&out, id);
	buf_u64(&out, epoch);
	buf_u64(&out, requests);
	buf_str(&out, nqn);
	return out;
}

bool ddcs_apply_pulled(struct model *model, struct command *command, struct outcome *outcome)
{
	struct ddc *ddc = read_ddc(model, &command->body, outcome);

	if (!ddc || !check_epoch(ddc, &command->body, outcome))
		return false;
	struct ddc next = *ddc;
	/* A pull that began before the request to de-register does not answer it. */
	bool answers = reader_u64(&command->body) == ddc->requests;
	text_copy(next.nqn, sizeof(next.nqn), reader_str(&command->body));
	if ((ddc->origin != ORIGIN_ADMIN &&
	     !settings_admit_registrant(&model->settings, next.nqn, &ddc->target.endpoint.ip,
					outcome)) ||
	    !pulled_replace(model, &next, command, outcome))
		return false;
	if (ddc->leaving && answers && !index_first(&model->registry.by_ddc, KEY_OF(ddc->id))) {
		remove_ddc(model, ddc, command->actor);
	} else if (!ddc->connected || (ddc->leaving && answers) ||
		   strcmp(ddc->nqn, next.nqn) != 0) {
		ddc->connected = true;
		ddc->leaving &= !answers;
		memcpy(ddc->nqn, next.nqn, sizeof(ddc->nqn));
		save(model, ddc);
	}
	return true;
}

struct buf ddcs_lost_command(uint64_t id, uint64_t epoch)
{
	struct buf out = command_begin(COMMAND_DDC_LOST, ACTOR_SELF);

	buf_u64(&out, id);
	buf_u64(&out, epoch);
	return out;
}

bool ddcs_apply_lost(struct model *model, struct command *command, struct outcome *outcome)
{
	struct ddc *ddc = read_ddc(model, &command->body, outcome);

	if (!ddc || !check_epoch(ddc, &command->body, outcome) || !ddc->connected)
		return false;
	ddc->connected = false;
	save(model, ddc);
	INDEX_EACH_KEY (link, &model->registry.by_ddc, KEY_OF(ddc->id))
		registry_set_ncc(model, link->item, true);
	audit_write(model, command->actor, "ddc.lost", address_of(ddc), "DDC %" PRIu64, ddc->id);
	return true;
}
