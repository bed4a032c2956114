#include "store/registry/ddc_add.h"

#include <inttypes.h>

#include "common/text.h"
#include "store/registry/claims.h"
#include "store/registry/pulled.h"
#include "store/registry/referrals.h"
#include "store/state/audit.h"

#define VOUCHERS_MAX 64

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

/*
 * A target without an NQN is known only by its address, and may ask only for that one. Once each of
 * its ports has, it names them all from each, and so lets the others add paths to what this one
 * holds.
 */
static bool vouches(const struct ddcs *ddcs, const struct ddc_request *request,
		    struct reader targets, const struct ddc *known)
{
	bool names_itself = false;

	if (!known || known->origin != ORIGIN_KICKSTART || request->origin != ORIGIN_KICKSTART ||
	    is_deregistration(request) || ip_equal(&known->sender, &request->sender) ||
	    ip_equal(&known->target.endpoint.ip, &request->sender) ||
	    ddcs->state->old.anyone_admitted)
		return false;
	for (struct ddc_target target; !names_itself && read_target(&targets, &target);)
		names_itself = ip_equal(&target.endpoint.ip, &request->sender);
	return names_itself;
}

static void vouch(struct ddcs *ddcs, const struct ddc *ddc, const struct ip *sender)
{
	if (ddcs_is_vouched_for(ddcs, ddc, sender) ||
	    DB_NUMBER(&ddcs->state->db, "SELECT count(*) FROM vouchers WHERE ddc = ?",
		      DB_INT(ddc->id)) >= VOUCHERS_MAX)
		return;
	STATE_WRITE(ddcs->state, "INSERT INTO vouchers VALUES (?, ?)", DB_INT(ddc->id),
		    DB_IP(sender));
	claims_judge_again(ddcs, ddc);
}

static bool check_add(const struct ddcs *ddcs, const struct ddc_request *request,
		      struct reader targets, struct outcome *outcome)
{
	const struct reader all = targets;
	size_t added = 0, held = 0;

	for (struct ddc_target target; read_target(&targets, &target);) {
		const struct ddc *known = ddcs_at(ddcs, &target.endpoint);

		if (vouches(ddcs, request, all, known))
			continue;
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

static void audit_options(struct ddcs *ddcs, const struct ddc *ddc, const struct ddc_target *next,
			  struct actor actor)
{
	json_t *changes = ddcs_changes(&ddc->target, next), *pair;
	struct buf was = {0};
	const char *name;

	json_object_foreach (changes, name, pair) {
		buf_printf(&was, "; %s was ", name);
		json_write(&was, json_array_get(pair, 0));
	}
	audit_write(ddcs->state, actor, "ddc.change", ddcs_address(ddc), "DDC %" PRIu64 "%s",
		    ddc->id, ddcs->state->old.effects_unforeseen ? "" : buf_text(&was));
	buf_free(&was);
	json_decref(changes);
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
	if (created)
		audit_write(ddcs->state, actor, "ddc.add", ddcs_address(ddc), "DDC %" PRIu64,
			    ddc->id);
	else if (altered)
		audit_options(ddcs, ddc, target, actor);
	if (created || altered) {
		ddc->target = *target;
		ddc->origin = request->origin;
		ddc->sender = request->sender;
		ddc->parent = 0;
		ddc->epoch++;
	}
	ddc->requests++;
	ddc->leaving = is_deregistration(request) && ddc->origin != ORIGIN_ADMIN;
	ddcs_save(ddcs, ddc);
	if (altered && !created && !ddcs->state->old.effects_unforeseen) {
		claims_judge_again(ddcs, ddc);
		referrals_drop(ddcs, ddc, actor);
	}
	outcome->created |= created;
	json_decref(outcome->data);
	outcome->data = json_of_u64(ddc->id);
}

bool ddcs_apply_add(struct ddcs *ddcs, struct command *command, struct outcome *outcome)
{
	struct ddc_request request = {.origin = reader_u8(&command->body)};

	request.sender = ip_read(&command->body);
	request.expected = reader_u32(&command->body);

	const struct reader targets = command->body;
	if (!check_add(ddcs, &request, targets, outcome))
		return false;
	for (struct ddc_target target; read_target(&command->body, &target);) {
		const struct ddc *known = ddcs_at(ddcs, &target.endpoint);

		if (vouches(ddcs, &request, targets, known))
			vouch(ddcs, known, &request.sender);
		else
			add(ddcs, &request, &target, command->actor, outcome);
	}
	ddcs_assign(ddcs);
	return true;
}
