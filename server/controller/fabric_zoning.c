#include "server/controller/fabric_zoning.h"

#include "common/log.h"
#include "server/controller/admission.h"
#include "server/controller/transfer.h"
#include "server/wire/zoning.h"
#include "store/zoning/locks.h"
#include "store/zoning/zoning.h"

/* A failover can stretch a lock, so the fragments are kept somewhat longer. */
#define UPLOAD_MS ((LOCK_DDC_SECONDS + 10) * 1000ULL)

struct upload {
	struct list entry;
	struct fz_name name;
	uint32_t key;
	uint64_t fence, deadline_ms;
	struct buf wire;
};

struct zoning_work {
	struct request request;
	void (*proceed)(struct zoning_work *work);
	struct fz_name name;
	struct ip from;
	enum fz_operation operation;
	uint32_t key, offset;
	size_t len;
	bool last;
	enum status refusal;
	struct buf fragment;
};

static enum status status_of(enum outcome_code code)
{
	switch (code) {
	case OUTCOME_OK:
		return STATUS_OK;
	case OUTCOME_NOT_FOUND:
		return STATUS_ZONING_NOT_FOUND;
	case OUTCOME_LOCKED:
		return STATUS_ZONING_LOCKED;
	case OUTCOME_FORBIDDEN:
		return STATUS_BAD_ORIGINATOR;
	case OUTCOME_FULL:
		return STATUS_NO_RESOURCES;
	case OUTCOME_UNAVAILABLE:
		return STATUS_INTERNAL;
	default:
		return STATUS_INVALID_FIELD;
	}
}

static struct model *model_of(const struct zoning_work *work)
{
	return &work->request.controller->cluster->model;
}

static void finish(struct zoning_work *work, enum status status, uint32_t result)
{
	controller_release(work->request.controller, &work->fragment);
	request_finish(&work->request, status, result);
}

static void finish_with_outcome(void *context, const struct outcome *outcome)
{
	struct zoning_work *work = context;

	finish(work, status_of(outcome->code),
	       outcome->code == OUTCOME_OK && work->operation == FZ_LOOKUP_REMOVE ? work->key : 0);
}

static void submit(struct controller *controller, const struct fz_name *name, const struct ip *from,
		   struct zoning_request request, proposal_done done, void *context)
{
	struct actor_room room;

	request.originator = name->originator;
	request.name = name->name;
	struct buf command = zoning_command(nvme_actor(&room, name->originator, from), &request);
	cluster_submit(controller->cluster, &command, done, context);
}

static void unlock(struct controller *controller, const struct fz_name *name, const struct ip *from,
		   uint64_t fence)
{
	submit(controller, name, from, (struct zoning_request){ZONING_DDC_UNLOCK, .number = fence},
	       NULL, NULL);
}

static void free_upload(struct session *session, struct upload *upload)
{
	list_remove(&upload->entry);
	controller_release(session->controller, &upload->wire);
	free(upload);
}

void fabric_zoning_drop_uploads(struct session *session, uint64_t now)
{
	LIST_EACH (node, &session->uploads) {
		struct upload *upload = CONTAINER_OF(node, struct upload, entry);

		if (upload->deadline_ms > now)
			continue;
		unlock(session->controller, &upload->name, &session->viewer.ip, upload->fence);
		free_upload(session, upload);
	}
}

static struct upload *find_upload(struct session *session, uint32_t key)
{
	LIST_EACH (node, &session->uploads)
		if (CONTAINER_OF(node, struct upload, entry)->key == key)
			return CONTAINER_OF(node, struct upload, entry);
	return NULL;
}

static struct upload *begin_upload(struct session *session, const struct group *group)
{
	struct upload *upload = find_upload(session, group->lock.reserved_key);

	if (upload)
		free_upload(session, upload);
	upload = mem_alloc(sizeof(*upload));
	memcpy(upload->name.originator, group->originator, sizeof(group->originator));
	memcpy(upload->name.name, group->name, sizeof(group->name));
	upload->key = group->lock.reserved_key;
	upload->fence = group->lock.fence;
	upload->deadline_ms = session_now(session) + UPLOAD_MS;
	list_append(&session->uploads, &upload->entry);
	return upload;
}

static void cleared(void *context, const struct outcome *outcome)
{
	struct zoning_work *work = context;

	if (outcome->code != OUTCOME_OK || !work->request.session)
		finish(work, STATUS_INTERNAL, 0);
	else if (!model_of(work)->state.settings.zoning_enabled)
		finish(work, STATUS_DISABLED, 0);
	else
		work->proceed(work);
}

static struct zoning_work *start(struct session *session, const struct nvme_command *command,
				 void (*proceed)(struct zoning_work *work))
{
	struct zoning_work *work = request_new(session, command, sizeof(*work));

	work->proceed = proceed;
	work->from = session->viewer.ip;
	work->key = command_dword(command, 10);
	work->offset = command_dword(command, 11);
	cluster_read(session->controller->cluster, cleared, work);
	return work;
}

/* Knowing a name or a key grants nothing: the sender must be the originator. */
static enum status check_access(const struct zoning_work *work, const char *originator,
				const struct group *group)
{
	const struct model *model = model_of(work);

	if (strcmp(originator, work->request.session->viewer.nqn) != 0 ||
	    !zoning_may_originate(&model->zonedb, originator))
		return STATUS_BAD_ORIGINATOR;
	if (locks_held(&model->zonedb, group) && !locks_held_by_ddc(&model->zonedb, group))
		return STATUS_ZONING_LOCKED;
	return STATUS_OK;
}

/* A zone puts its originator's entries into hosts' pages, so it needs the right to register. */
static enum status check_right_to_add(const struct zoning_work *work)
{
	const struct session *session = work->request.session;
	struct outcome outcome = {0};

	if (settings_lists(model_of(work)->state.settings.trusted_ddc_nqns, session->viewer.nqn) ||
	    admission_as_registrant(session, &outcome))
		return STATUS_OK;
	log_warn("refused a ZoneGroup of %s: %s", session->viewer.nqn, outcome.error.text);
	return STATUS_BAD_ORIGINATOR;
}

/* TP8016 8.NEW.3.8.2.2: the lookup for a new group makes an empty one, which lasts as its lock
 * does. */
static uint32_t key_of(const struct zoning_work *work, const struct group *group)
{
	if (locks_held_by_ddc(&model_of(work)->zonedb, group))
		return group->lock.reserved_key;
	return group ? group->copies[ZONE_DB_ACTIVE].key : 0;
}

static void locked(void *context, const struct outcome *outcome)
{
	struct zoning_work *work = context;
	const struct group *group =
		zonedb_find(&model_of(work)->zonedb, work->name.originator, work->name.name);

	if (outcome->code != OUTCOME_OK) {
		finish_with_outcome(work, outcome);
		return;
	}
	if (work->request.session)
		begin_upload(work->request.session, group);
	else
		unlock(work->request.controller, &work->name, &work->from, group->lock.fence);
	finish(work, STATUS_OK, group->lock.reserved_key);
}

static void look_up(struct zoning_work *work)
{
	const struct group *group =
		zonedb_find(&model_of(work)->zonedb, work->name.originator, work->name.name);
	enum status status = check_access(work, work->name.originator, group);
	struct controller *controller = work->request.controller;

	work->key = key_of(work, group);
	if (!status && work->operation == FZ_LOOKUP_ADD)
		status = check_right_to_add(work);
	if (status)
		finish(work, status, 0);
	else if (work->operation == FZ_LOOKUP_GET)
		finish(work, work->key ? STATUS_OK : STATUS_ZONING_NOT_FOUND, work->key);
	else if (work->operation == FZ_LOOKUP_ADD)
		submit(controller, &work->name, &work->from,
		       (struct zoning_request){.op = ZONING_DDC_LOCK}, locked, work);
	else if (work->key && !group->copies[ZONE_DB_ACTIVE].key)
		submit(controller, &work->name, &work->from,
		       (struct zoning_request){ZONING_DDC_UNLOCK, .number = group->lock.fence},
		       finish_with_outcome, work);
	else
		submit(controller, &work->name, &work->from,
		       (struct zoning_request){.op = ZONING_DDC_REMOVE}, finish_with_outcome, work);
}

/* Even a malformed command gets Requested Function Disabled while zoning is off. */
static void reject(struct session *session, const struct nvme_command *command, enum status status)
{
	bool enabled = session_model(session)->state.settings.zoning_enabled;

	session_complete(session, command->cid, enabled ? status : STATUS_DISABLED, 0);
}

void fabric_zoning_lookup(struct session *session, const struct nvme_command *command)
{
	enum fz_operation operation = command->data.at[0];
	struct fz_name name;

	if (!fz_read_name(&name, command->data) ||
	    (operation != FZ_LOOKUP_GET && operation != FZ_LOOKUP_ADD &&
	     operation != FZ_LOOKUP_REMOVE)) {
		reject(session, command, STATUS_INVALID_FIELD);
		return;
	}
	struct zoning_work *work = start(session, command, look_up);
	work->operation = operation;
	work->name = name;
}

static void refuse_upload(void *context, const struct outcome *outcome)
{
	finish(context, ((struct zoning_work *)context)->refusal, 0);
}

static void commit_upload(struct zoning_work *work, struct upload *upload)
{
	struct controller *controller = work->request.controller;
	struct zoning_request request = {ZONING_DDC_PUT, .number = upload->fence};
	struct outcome outcome = {0};
	struct buf packed = {0};

	work->name = upload->name;
	bool ok = fz_pack(&packed, &upload->wire, &work->name, &outcome);
	free_upload(work->request.session, upload);
	if (ok) {
		request.payload = reader_of_buf(&packed);
		submit(controller, &work->name, &work->from, request, finish_with_outcome, work);
	} else {
		log_warn("refused the ZoneGroup '%s' of %s: %s", work->name.name,
			 work->name.originator, outcome.error.text);
		/* The DDC hears of it once the lock is gone, so that it can try again at once. */
		work->refusal = status_of(outcome.code);
		request.op = ZONING_DDC_UNLOCK;
		submit(controller, &work->name, &work->from, request, refuse_upload, work);
	}
	buf_free(&packed);
}

/* A fragment may go back over earlier ones, but must leave no gap. */
static enum status add_fragment(struct zoning_work *work, struct upload *upload)
{
	size_t end = work->offset + work->fragment.len, had = upload->wire.len;

	if (work->offset > had)
		return STATUS_INVALID_FIELD;
	if (end > ZONEGROUP_WIRE_MAX ||
	    (end > had && !controller_reserve(work->request.controller, end - had)))
		return STATUS_NO_RESOURCES;
	if (end > had)
		buf_extend(&upload->wire, end - had);
	if (work->fragment.len)
		memcpy(upload->wire.data + work->offset, work->fragment.data, work->fragment.len);
	return STATUS_OK;
}

static void take_fragment(struct zoning_work *work)
{
	struct session *session = work->request.session;
	const struct group *group = zonedb_find_key(&model_of(work)->zonedb, work->key);
	struct upload *upload = find_upload(session, work->key);
	enum status status =
		group ? check_access(work, group->originator, group) : STATUS_ZONING_NOT_FOUND;

	if (!status)
		status = check_right_to_add(work);
	if (!status && !locks_held_by_ddc(&model_of(work)->zonedb, group))
		status = STATUS_ZONING_NOT_FOUND;
	if (!status && upload && upload->fence != group->lock.fence)
		status = STATUS_ZONING_LOCKED;
	if (!status && !upload)
		upload = begin_upload(session, group);
	if (!status)
		status = add_fragment(work, upload);
	if (status || !work->last)
		finish(work, status, 0);
	else
		commit_upload(work, upload);
}

/* NUMD may or may not count the header: the specification's figures disagree with its text. */
static enum status check_transfer(const struct nvme_command *command, size_t len, size_t header)
{
	uint32_t control = command_dword(command, 12);
	size_t named = FZ_DWORDS(control) * 4UL;

	if ((control & FZ_TRANSACTION) || named == 0 || command_dword(command, 11) % 4)
		return STATUS_INVALID_FIELD;
	if (len != named && len != named + header)
		return STATUS_SGL_LENGTH;
	return len < header ? STATUS_INVALID_FIELD : STATUS_OK;
}

void fabric_zoning_send(struct session *session, const struct nvme_command *command)
{
	struct reader data = command->data;
	enum status status = check_transfer(command, data.left, FZ_SHORT_HEADER_SIZE);

	if (!status && reader_take(&data, FZ_SHORT_HEADER_SIZE)[0] != FZ_ADD)
		status = STATUS_INVALID_FIELD;
	if (!status && !controller_reserve(session->controller, data.left))
		status = STATUS_NO_RESOURCES;
	if (status) {
		reject(session, command, status);
		return;
	}
	struct zoning_work *work = start(session, command, take_fragment);
	work->last = command_dword(command, 12) & FZ_LAST;
	buf_append(&work->fragment, data.at, data.left);
}

static void send_zones(struct zoning_work *work, const struct zoneset *zones, uint32_t generation)
{
	size_t size = zoneset_wire_size(zones);
	struct buf data = {0};

	if (work->offset > size) {
		finish(work, STATUS_INVALID_FIELD, 0);
		return;
	}
	size_t len = MIN_OF(size - work->offset, work->len - FZ_HEADER_SIZE);
	fz_write_fragment(&data, FZ_GET, generation, zones, work->offset, len);
	transfer_send_bytes(work->request.session, work->request.cid, &data, work->len,
			    work->offset + len == size ? FZ_LAST : 0);
	request_free(&work->request);
}

static void give_fragment(struct zoning_work *work)
{
	const struct group *group = zonedb_find_key(&model_of(work)->zonedb, work->key);
	enum status status =
		group ? check_access(work, group->originator, group) : STATUS_ZONING_NOT_FOUND;
	struct zoneset empty = {0};

	if (status || !key_of(work, group)) {
		finish(work, status ? status : STATUS_ZONING_NOT_FOUND, 0);
	} else if (group->copies[ZONE_DB_ACTIVE].key) {
		send_zones(work, &group->zones[ZONE_DB_ACTIVE],
			   group->copies[ZONE_DB_ACTIVE].generation);
	} else {
		packed_write_header(&empty.header, group->originator, group->name);
		send_zones(work, &empty, 0);
		zoneset_free(&empty);
	}
}

void fabric_zoning_receive(struct session *session, const struct nvme_command *command)
{
	size_t len = get32(command->sqe + SQE_AT_SGL_LENGTH);
	enum status status = check_transfer(command, len, FZ_HEADER_SIZE);

	if (status)
		reject(session, command, status);
	else if (transfer_check_read(session, command, len))
		start(session, command, give_fragment)->len = len;
}
