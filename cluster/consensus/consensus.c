#include "cluster/consensus/consensus.h"

#include <inttypes.h>

#include "cluster/consensus/join.h"
#include "cluster/consensus/mesh.h"
#include "cluster/consensus/snapshots.h"
#include "cluster/consensus/split_brain.h"
#include "cluster/consensus/status.h"
#include "cluster/consensus/verdicts.h"
#include "cluster/replica/log_start.h"
#include "common/assert.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/net.h"
#include "common/restart.h"
#include "common/stream.h"
#include "common/text.h"
#include "common/thread_role.h"

#define STOP_PATIENCE_MS 500

/* A process has one, which its workers may still refer to when the process ends. */
static struct consensus instance;

static uint64_t now_ms(struct replica *replica)
{
	return consensus_now(&instance);
}

static uint64_t wall_ms(struct replica *replica)
{
	return clock_wall_ms();
}

static uint32_t random_number(struct replica *replica)
{
	return (uint32_t)secret_random_id();
}

static void send_message(struct replica *replica, raft_id to, const char *address, struct buf *head,
			 struct buf *tail)
{
	raft_stream_send(transport_stream(&instance.transport, to, address), head, tail);
}

static bool is_linked(struct replica *replica, raft_id id)
{
	return mesh_linked(mesh_find(&instance, id));
}

static void post_job(struct replica *replica, enum lane lane, struct job *job)
{
	worker_post(&instance.workers[lane], job);
}

static void apply(struct replica *replica, raft_index index, struct reader batch)
{
	struct buf copy = {0};

	buf_append(&copy, batch.at, batch.left);
	mailbox_post(instance.service, MAIL_ENTRY, 0, index, &copy);
	snapshots_note_entry(&instance, batch.left);
}

static void restore(struct replica *replica, struct buf *image)
{
	snapshots_restore(&instance, image);
}

static void snapshot_ended(struct replica *replica, bool stored)
{
	snapshots_ended(&instance, stored);
}

static void fail(struct replica *replica, bool distrust, const char *why)
{
	restart_process(distrust ? RESTART_DISTRUST : RESTART_DAMAGE, "%s", why);
}

static void adopt(struct transport *transport, struct link *link, const struct hello *hello)
{
	if (hello->channel == CHANNEL_JOIN) {
		verdicts_for_joiner(&instance, link, hello);
		return;
	}
	split_brain_check_caller(&instance, hello);
	mesh_adopt(&instance, link, hello);
}

static void deliver(struct transport *transport, struct raft_message *message)
{
	replica_receive(&instance.replica, message);
}

static void arriving(struct transport *transport, uint64_t id, const char *address)
{
	replica_message_arriving(&instance.replica, id, address);
}

static void leaving(struct transport *transport, uint64_t id)
{
	flow_note_leaving(&instance.replica, id);
}

static void broken(struct transport *transport, uint64_t id)
{
	flow_restart(&instance.replica, id);
}

/* Closed links tell the others at once that this node is no use to them. */
static void suspend(struct consensus *consensus, bool suspended)
{
	if (!suspended)
		log_info("the disk takes writes again, and this node rejoins the others");
	else if (consensus->replica.stalled)
		log_warn("a write to the log hangs or fails; this node stands aside until it is "
			 "done");
	transport_suspend(&consensus->transport, suspended);
}

static void before_sleep(uv_prepare_t *prepare)
{
	struct consensus *consensus = prepare->data;
	struct replica *replica = &consensus->replica;
	bool suspended = consensus->disk_full || replica->stalled;

	if (suspended != consensus->transport.suspended)
		suspend(consensus, suspended);
	replica->held = consensus->disk_full || split_brain_holds(consensus) || consensus->stop_ms;
	snapshots_advance(consensus);
	replica_advance(replica);
	status_publish(consensus);
	consensus->transport.hello.configuration_index = replica->applied_members_index;
	if (consensus->stop_ms &&
	    (storage_is_idle(&replica->storage) || consensus_now(consensus) >= consensus->stop_ms))
		uv_stop(&consensus->loop);
}

static void on_timer(uv_timer_t *timer)
{
	struct consensus *consensus = timer->data;
	uint64_t since_last = consensus_now(consensus) - consensus->tick_ms;

	consensus->tick_ms = consensus_now(consensus);
	if (since_last > consensus->options.election_ms / 2)
		log_warn("this node's consensus thread did not run for %" PRIu64 " ms", since_last);
	mesh_maintain(consensus);
	transport_tidy(&consensus->transport);
	join_advance(consensus);
}

static void take_mail(struct consensus *consensus, struct mail *mail)
{
	if (mail->type == MAIL_STOP)
		consensus->stop_ms = consensus_now(consensus) + STOP_PATIENCE_MS;
	else if (mail->type == MAIL_KEYS)
		links_set_keys(&consensus->transport.links, &mail->data);
	else if (mail->type == MAIL_SUSPEND)
		consensus->disk_full = mail->number;
	else if (mail->type == MAIL_LEVEL)
		consensus->level = (unsigned)mail->number;
	else if (mail->type == MAIL_SNAPSHOT)
		consensus->snapshots.wanted = mail->number ? WANTED_NOW : WANTED_AFTER_BURST;
	else if (mail->type == MAIL_HEALED)
		replica_healed(&consensus->replica);
	else
		mesh_route(consensus, mail);
}

static void on_mail(uv_async_t *wake)
{
	struct consensus *consensus = wake->data;

	for (struct mail *mail; (mail = mailbox_take(&consensus->mailbox));) {
		take_mail(consensus, mail);
		mail_free(mail);
	}
}

static bool check_address(const struct replica *replica, struct error *error)
{
	const struct raft_server *own = members_find(&replica->log.members, replica_id(replica));

	if (!own || strcmp(own->address, replica->options.address) == 0 ||
	    replica_is_healing(replica))
		return true;
	return FAIL(
		error,
		"the cluster knows this node as %s, not %s; restore its --peer-listen, or remove "
		"it and join again. If most nodes have new addresses, run --recover on one and "
		"join the others to it. With DNS names as --peer-advertise, addresses can change",
		own->address, replica->options.address);
}

static enum replica_start way_to_start(const struct datadir *dir)
{
	if (restart_cause() == RESTART_ROLLBACK)
		return START_ROLLBACK;
	if (restart_cause() == RESTART_DISTRUST)
		return START_DISTRUST;
	return dir->stage == STAGE_FOUNDING  ? START_FOUNDING
	       : dir->stage == STAGE_JOINING ? START_JOINING
					     : START_MEMBER;
}

static struct replica_options describe(const struct datadir *dir,
				       const struct consensus_options *options,
				       char address[PEER_ADDRESS_SIZE])
{
	struct peer_address self = {.at = options->advertise};

	text_copy(self.name, sizeof(self.name), dir->name);
	return (struct replica_options){dir->path, peer_address_format(&self, address), dir->id,
					way_to_start(dir), options->election_ms};
}

static bool open_transport(struct consensus *consensus, const struct datadir *dir,
			   struct error *error)
{
	static const struct transport_handler handler = {adopt, deliver, arriving, leaving, broken};
	struct endpoint listen;
	int listener = net_own_endpoint(&listen, &consensus->options.listen, error)
			       ? net_listen(&listen, true, error)
			       : -1;

	if (listener < 0)
		return false;
	struct buf keys = datadir_keys(dir);
	consensus->transport.handler = &handler;
	consensus->transport.hello = (struct hello){.from = dir->id};
	transport_init(&consensus->transport, &consensus->loop, listener);
	links_set_keys(&consensus->transport.links, &keys);
	buf_free(&keys);
	return true;
}

static bool open_replica(struct consensus *consensus, const struct datadir *dir,
			 const struct state_summary *last_state, struct error *error)
{
	static const struct replica_host host = {
		now_ms,	  wall_ms, random_number, send_message,	  is_linked,
		post_job, apply,   restore,	  snapshot_ended, fail};
	struct replica_options options =
		describe(dir, &consensus->options, consensus->transport.hello.address);

	options.last_state = *last_state;
	consensus->replica.host = &host;
	snapshots_init(consensus);
	consensus->workers[LANE_BULK].yields = true;
	for (size_t i = 0; i < LANES; i++)
		worker_start(&consensus->workers[i], &consensus->loop);
	return replica_open(&consensus->replica, &options, error) &&
	       check_address(&consensus->replica, error);
}

struct consensus *consensus_open(struct datadir *dir, const struct consensus_options *options,
				 const struct state_summary *last_state, struct mailbox *service,
				 struct error *error)
{
	struct consensus *consensus = &instance;
	char seed[PATH_MAX];

	consensus->options = *options;
	consensus->service = service;
	consensus->join.wanted = dir->stage == STAGE_JOINING;
	consensus->join.next = options->join;
	consensus->snapshots.required = file_exists(file_path(seed, dir->path, DATADIR_SEED));
	consensus->split_brain.founding = dir->is_new_cluster;
	uv_loop_init(&consensus->loop);
	list_init(&consensus->callers);
	if (!open_transport(consensus, dir, error) ||
	    !open_replica(consensus, dir, last_state, error))
		return NULL;
	if (dir->stage == STAGE_FOUNDING &&
	    !datadir_set_stage(dir, consensus->snapshots.required ? STAGE_RESTORING : STAGE_MEMBER,
			       error))
		return NULL;
	mailbox_init(&consensus->mailbox, &consensus->loop, on_mail, consensus);
	stream_every(&consensus->loop, &consensus->timer, REPLICA_TICK_MS, on_timer, consensus);
	uv_prepare_init(&consensus->loop, &consensus->before_sleep);
	consensus->before_sleep.data = consensus;
	uv_prepare_start(&consensus->before_sleep, before_sleep);
	return consensus;
}

bool consensus_can_recover(const struct datadir *dir, struct error *error)
{
	return log_recover(&(struct replica_options){dir->path}, false, error);
}

bool consensus_recover(struct datadir *dir, const struct consensus_options *options,
		       struct error *error)
{
	char address[PEER_ADDRESS_SIZE];
	struct replica_options replica = describe(dir, options, address);

	return log_recover(&replica, true, error);
}

bool consensus_has_snapshot(const struct consensus *consensus)
{
	return snapshots_exist(consensus);
}

static void run(void *argument)
{
	struct consensus *consensus = argument;

	thread_take_role(THREAD_CONSENSUS);
	uv_update_time(&consensus->loop);
	consensus->tick_ms = consensus_now(consensus);
	split_brain_listen(consensus);
	mesh_maintain(consensus);
	uv_run(&consensus->loop, UV_RUN_DEFAULT);
}

void consensus_start(struct consensus *consensus)
{
	if (uv_thread_create(&consensus->thread, run, consensus) != 0)
		log_fatal("cannot start the consensus thread");
}

struct mailbox *consensus_mailbox(struct consensus *consensus)
{
	return &consensus->mailbox;
}

void consensus_pinned(struct consensus *consensus, struct db *view)
{
	ASSERT(thread_may_act_as(THREAD_SERVICE));
	consensus->snapshots.view = view;
	uv_sem_post(&consensus->snapshots.pinned);
}

void consensus_stop(struct consensus *consensus)
{
	mailbox_post(&consensus->mailbox, MAIL_STOP, 0, 0, NULL);
	/* Frees a worker that waits for a view which the service thread will not pin any more. */
	uv_sem_post(&consensus->snapshots.pinned);
	uv_thread_join(&consensus->thread);
}
