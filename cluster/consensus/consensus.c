#include "cluster/consensus/consensus.h"

#include <inttypes.h>
#include <unistd.h>

#include "cluster/consensus/commits.h"
#include "cluster/consensus/failover.h"
#include "cluster/consensus/join.h"
#include "cluster/consensus/membership.h"
#include "cluster/consensus/mesh.h"
#include "common/log.h"
#include "common/net.h"
#include "common/stream.h"

#define TIMER_MS 10
#define STATUS_MS 100
#define RECONNECT_MS 50
#define INSTALL_SNAPSHOT_MS 5000
#define CATCH_UP_MS 30000

#define REPAIR_ADVICE "; remove this node from the cluster, empty its directory and join again"

static void observe(struct guard *guard, const struct raft_message *message)
{
	struct consensus *consensus = CONTAINER_OF(guard, struct consensus, guard);
	const struct raft_append_entries_result *result = &message->append_entries_result;
	struct neighbour *neighbour = mesh_find(consensus, message->server_id);

	if (!neighbour)
		return;
	neighbour->heard_ms = consensus_now(consensus);
	if (message->type == RAFT_IO_APPEND_ENTRIES)
		neighbour->led_term = message->append_entries.term;
	if (message->type == RAFT_IO_APPEND_ENTRIES_RESULT && !result->rejected &&
	    result->term == consensus->raft.current_term)
		neighbour->stored_index = MAX_OF(neighbour->stored_index, result->last_log_index);
}

static void fail(struct guard *guard, const char *why)
{
	log_fatal("Raft cannot go on: %s", why[0] ? why : "its log is inconsistent");
}

static void adopt(struct transport *transport, struct link *link, const struct hello *hello)
{
	struct consensus *consensus = CONTAINER_OF(transport, struct consensus, transport);

	if (hello->channel == CHANNEL_JOIN)
		membership_admit(consensus, link, hello);
	else
		mesh_adopt(consensus, link, hello);
}

static uint64_t leader_in_touch(struct consensus *consensus)
{
	uint64_t id = consensus_leader(consensus);

	if (!id || consensus->guard.paused)
		return 0;
	if (id == consensus->raft.id)
		return guard_leading(&consensus->guard) ? id : 0;
	const struct neighbour *leader = mesh_find(consensus, id);
	if (!leader || leader->led_term != consensus->raft.current_term)
		return 0;
	return consensus_now(consensus) - leader->heard_ms < 2ULL * consensus->options.election_ms
		       ? id
		       : 0;
}

static void list_members(struct consensus *consensus, struct consensus_status *status)
{
	const struct raft_configuration *configuration = &consensus->raft.configuration;

	for (unsigned i = 0; i < configuration->n && i < MEMBERS_MAX; i++) {
		const struct raft_server *server = &configuration->servers[i];
		const struct neighbour *neighbour = mesh_find(consensus, server->id);
		struct member_status *member = &status->members[status->member_count++];

		member->id = server->id;
		member->voter = server->role == RAFT_VOTER;
		member->linked = server->id == consensus->raft.id || mesh_linked(neighbour);
		member->stored_index = neighbour ? neighbour->stored_index : status->last_index;
		member->silent_ms = neighbour ? consensus_now(consensus) - neighbour->heard_ms : 0;
		peer_address_parse(&member->address, server->address);
	}
}

static bool same_members(const struct raft_configuration *configuration,
			 const struct consensus_status *told)
{
	if (configuration->n != told->member_count)
		return false;
	for (unsigned i = 0; i < configuration->n; i++)
		if ((configuration->servers[i].role == RAFT_VOTER) != told->members[i].voter)
			return false;
	return true;
}

static void publish(struct consensus *consensus)
{
	struct consensus_status *told = &consensus->told;
	struct raft *raft = &consensus->raft;
	uint64_t leader = leader_in_touch(consensus), now = consensus_now(consensus);
	struct buf copy = {0};

	if (raft->current_term != told->term)
		for (size_t i = 0; i < MEMBERS_MAX; i++)
			consensus->neighbours[i].stored_index =
				consensus->neighbours[i].told_commit = 0;
	/* A new leader counts silence from now: as a follower it heard only from the old one. */
	for (size_t i = 0; i < MEMBERS_MAX && leader == raft->id && told->leader != leader; i++)
		consensus->neighbours[i].heard_ms = now;
	if (leader != told->leader || raft->current_term != told->term)
		consensus->route++;
	if (consensus->route == told->route && same_members(&raft->configuration, told) &&
	    now < consensus->told_ms + STATUS_MS)
		return;
	*told = (struct consensus_status){.leader = leader,
					  .term = raft->current_term,
					  .route = consensus->route,
					  .last_index = raft_last_index(raft),
					  .commit_index = raft->commit_index,
					  .snapshots = consensus->snapshots.count,
					  .changing = raft->configuration_uncommitted_index != 0};
	list_members(consensus, told);
	consensus->told_ms = now;
	buf_append(&copy, told, sizeof(*told));
	mailbox_post(consensus->service, MAIL_STATUS, 0, 0, &copy);
}

static void before_sleep(uv_prepare_t *prepare)
{
	struct consensus *consensus = prepare->data;

	publish(consensus);
	commits_pump(consensus);
	membership_pump(consensus);
}

static void on_timer(uv_timer_t *timer)
{
	struct consensus *consensus = timer->data;

	mesh_maintain(consensus);
	join_advance(consensus);
	failover_advance(consensus);
}

static void on_mail(uv_async_t *wake)
{
	struct consensus *consensus = wake->data;

	for (struct mail *mail; (mail = mailbox_take(&consensus->mailbox));) {
		if (mail->type == MAIL_STOP) {
			uv_stop(&consensus->loop);
		} else if (mail->type == MAIL_KEYS) {
			links_set_keys(&consensus->transport.links, &mail->data);
		} else if (mail->type == MAIL_SUSPEND) {
			consensus->guard.paused = mail->number;
			transport_suspend(&consensus->transport, mail->number);
		} else {
			mesh_route(consensus, mail);
		}
		mail_free(mail);
	}
}

static bool init_raft(struct consensus *consensus, const struct datadir *dir, int listener,
		      struct error *error)
{
	struct peer_address self = {.endpoint = consensus->options.advertise};
	char path[PATH_MAX], address[PEER_ADDRESS_SIZE];

	memcpy(self.name, dir->name, sizeof(self.name));
	file_path(path, dir->path, DATADIR_RAFT);
	if (!file_make_dir(path, error))
		return false;
	uv_loop_init(&consensus->loop);
	list_init(&consensus->callers);
	commits_init(consensus);
	consensus->transport.adopt = adopt;
	struct buf keys = datadir_keys(dir);
	transport_init(&consensus->transport, &consensus->loop, listener);
	links_set_keys(&consensus->transport.links, &keys);
	buf_free(&keys);
	if (raft_uv_init(&consensus->io, &consensus->loop, path, &consensus->transport.raft) != 0)
		return FAIL(error, "cannot use %s: %s", path, consensus->io.errmsg);
	/* The backend can take snapshots on a worker, but 0.15 forgets to say so. */
	consensus->io.version = MAX_OF(consensus->io.version, 2);
	raft_uv_set_connect_retry_delay(&consensus->io, RECONNECT_MS);
	raft_uv_set_snapshot_compression(&consensus->io, false);
	/* Its recovery sets damaged segments aside, and acknowledged writes with them. */
	raft_uv_set_auto_recovery(&consensus->io, false);
	if (raft_init(&consensus->raft, &consensus->io, &consensus->fsm, dir->id,
		      peer_address_format(&self, address)) != 0)
		return FAIL(error, "cannot use %s: %s", path, raft_errmsg(&consensus->raft));
	return true;
}

/* Writes a configuration with this node as its only member, by raft_bootstrap or raft_recover. */
static bool stand_alone(struct raft *raft,
			int (*write_it)(struct raft *, const struct raft_configuration *),
			struct error *error)
{
	struct raft_configuration configuration;

	raft_configuration_init(&configuration);
	int status = raft_configuration_add(&configuration, raft->id, raft->address, RAFT_VOTER);
	if (status == 0)
		status = write_it(raft, &configuration);
	raft_configuration_close(&configuration);
	return status == 0 || FAIL(error, "cannot write the Raft log: %s %s", raft_strerror(status),
				   raft->io->errmsg);
}

/* A node that is alone may move: its new address is logged when the next node is added. */
static bool check_address(struct consensus *consensus, struct error *error)
{
	struct raft *raft = &consensus->raft;
	const struct raft_server *own = membership_find(consensus, raft->id);

	if (!own || strcmp(own->address, raft->address) == 0)
		return true;
	if (raft->configuration.n > 1)
		return FAIL(
			error,
			"the cluster knows this node as %s, not %s; restore its --peer-listen, or"
			" remove it and join again",
			own->address, raft->address);
	char **address = &raft->configuration.servers[0].address;
	*address = mem_check(raft_realloc(*address, strlen(raft->address) + 1));
	memcpy(*address, raft->address, strlen(raft->address) + 1);
	return true;
}

static bool load_log(struct consensus *consensus, const struct datadir *dir, uint64_t applied_index,
		     struct error *error)
{
	struct raft *raft = &consensus->raft;
	unsigned election_ms = consensus->options.election_ms;

	raft_set_pre_vote(raft, true);
	raft_set_election_timeout(raft, election_ms);
	raft_set_heartbeat_timeout(raft, election_ms / 10);
	raft_set_install_snapshot_timeout(raft, INSTALL_SNAPSHOT_MS);
	raft_set_max_catch_up_round_duration(raft, CATCH_UP_MS);
	consensus->guard = (struct guard){.parts = GUARD_NEEDED, .observe = observe, .fail = fail};
	guard_install(&consensus->guard, raft);
	if (raft_start(raft) != 0)
		return FAIL(error, "the Raft log in %s is damaged (%s)" REPAIR_ADVICE, dir->path,
			    raft_errmsg(raft));
	/* With a part of its log gone, the node could vote against writes that it acknowledged. */
	if (raft_last_index(raft) < MAX_OF(applied_index, dir->stage != STAGE_JOINING))
		return FAIL(error,
			    "the Raft log in %s is damaged (it ends at %llu, and %" PRIu64
			    " was applied)" REPAIR_ADVICE,
			    dir->path, raft_last_index(raft), applied_index);
	return check_address(consensus, error);
}

/* A process has one, which libraft may still refer to when the process ends. */
static struct consensus instance;

struct consensus *consensus_open(struct datadir *dir, const struct consensus_options *options,
				 uint64_t applied_index, struct mailbox *service,
				 struct error *error)
{
	struct consensus *consensus = &instance;
	char seed[PATH_MAX];

	consensus->options = *options;
	consensus->service = service;
	consensus->join.wanted = dir->stage == STAGE_JOINING;
	if (consensus->join.wanted &&
	    !endpoint_resolve(&consensus->join.first, options->join, error)) {
		error_prepend(error, "--join: ");
		return NULL;
	}
	consensus->join.next = consensus->join.first;
	consensus->snapshots.required = file_exists(file_path(seed, dir->path, DATADIR_SEED));
	int listener = net_listen(&options->listen, true, error);
	if (listener < 0 || !init_raft(consensus, dir, listener, error))
		return NULL;
	if (dir->stage == STAGE_FOUNDING &&
	    (!stand_alone(&consensus->raft, raft_bootstrap, error) ||
	     !datadir_set_stage(dir, consensus->snapshots.required ? STAGE_RESTORING : STAGE_MEMBER,
				error)))
		return NULL;
	if (!load_log(consensus, dir, applied_index, error))
		return NULL;
	mailbox_init(&consensus->mailbox, &consensus->loop, on_mail, consensus);
	stream_every(&consensus->loop, &consensus->timer, TIMER_MS, on_timer, consensus);
	uv_prepare_init(&consensus->loop, &consensus->before_sleep);
	consensus->before_sleep.data = consensus;
	uv_prepare_start(&consensus->before_sleep, before_sleep);
	return consensus;
}

bool consensus_recover(struct datadir *dir, const struct consensus_options *options,
		       struct error *error)
{
	instance.options = *options;
	return init_raft(&instance, dir, -1, error) &&
	       stand_alone(&instance.raft, raft_recover, error);
}

bool consensus_has_snapshot(const struct consensus *consensus)
{
	return consensus->snapshots.exists;
}

static void run(void *argument)
{
	struct consensus *consensus = argument;

	uv_update_time(&consensus->loop);
	consensus->raft.election_timer_start = consensus_now(consensus);
	mesh_maintain(consensus);
	guard_tick(&consensus->guard);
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
