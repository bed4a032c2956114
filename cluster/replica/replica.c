#include "cluster/replica/replica.h"

#include "cluster/peer/raft_wire.h"
#include "cluster/replica/log_start.h"
#include "common/log.h"
#include "store/sqlite/image.h"

#define INSTALL_SNAPSHOT_MS 5000
#define STALL_MIN_MS 1000
/* Long enough for a lone old copy of a node to have noticed that it is the one at fault. */
#define CONTRADICTED_MS 3000

struct outgoing {
	struct list entry;
	raft_id to;
	char *address;
	struct buf head, tail;
};

struct send_request {
	struct list entry;
	struct raft_io_send *request;
	raft_io_send_cb done;
};

struct snapshot_request {
	struct raft_io_snapshot_get request, *outer;
	struct replica *replica;
};

struct async_work {
	struct job job;
	struct raft_io_async_work *request;
	int status;
};

static struct replica *replica_of(const struct raft_io *io)
{
	return io->impl;
}

static int io_init(struct raft_io *io, raft_id id, const char *address)
{
	return 0;
}

static void io_close(struct raft_io *io, raft_io_close_cb done)
{
	done(io);
}

static int io_load(struct raft_io *io, raft_term *term, raft_id *vote,
		   struct raft_snapshot **snapshot, raft_index *start_index,
		   struct raft_entry *entries[], size_t *count)
{
	struct replica *replica = replica_of(io);
	struct log_contents *loaded = &replica->loaded;

	*term = replica->storage.promises.term;
	*vote = replica->storage.promises.vote;
	*snapshot = storage_hand_over(&loaded->snapshot);
	*start_index = loaded->first_index;
	*entries = loaded->entries.items;
	*count = loaded->entries.count;
	loaded->entries = (struct log_entries){0};
	return *snapshot || !loaded->snapshot.index ? 0 : RAFT_CORRUPT;
}

static int io_start(struct raft_io *io, unsigned ms, raft_io_tick_cb tick, raft_io_recv_cb receive)
{
	replica_of(io)->tick = tick;
	replica_of(io)->receive = receive;
	return 0;
}

/* These two return at once. What depends on them is messages, and those wait. */
static int io_set_term(struct raft_io *io, raft_term term)
{
	replica_of(io)->storage.promises.term = term;
	replica_of(io)->storage.promises.vote = 0;
	return 0;
}

static int io_set_vote(struct raft_io *io, raft_id id)
{
	replica_of(io)->storage.promises.vote = id;
	return 0;
}

static void send_unsent(struct replica *replica, bool lose)
{
	for (struct list *node; (node = list_pop(&replica->unsent));) {
		struct outgoing *it = CONTAINER_OF(node, struct outgoing, entry);

		if (!lose)
			replica->host->send(replica, it->to, it->address, &it->head, &it->tail);
		buf_free(&it->head);
		buf_free(&it->tail);
		free(it->address);
		free(it);
	}
}

/* It never reports a failure, upon which the library would start the follower from nothing. */
static int io_send(struct raft_io *io, struct raft_io_send *request,
		   const struct raft_message *message, raft_io_send_cb done)
{
	struct replica *replica = replica_of(io);
	struct outgoing *outgoing = mem_alloc(sizeof(*outgoing));
	struct send_request *sent = mem_alloc(sizeof(*sent));

	outgoing->to = message->server_id;
	outgoing->address = mem_strdup(message->server_address ? message->server_address : "");
	raft_wire_encode(&outgoing->head, message);
	if (message->type == RAFT_IO_INSTALL_SNAPSHOT) {
		struct raft_buffer *image = &replica->sending->bufs[0];

		outgoing->tail = (struct buf){image->base, image->len, image->len};
		image->base = NULL;
	}
	list_append(&replica->unsent, &outgoing->entry);
	if (storage_has_vote(&replica->storage))
		send_unsent(replica, replica->closing);
	*sent = (struct send_request){.request = request, .done = done};
	list_append(&replica->sent, &sent->entry);
	return 0;
}

static void report_sent(struct replica *replica)
{
	for (struct list *node; (node = list_pop(&replica->sent));) {
		struct send_request *it = CONTAINER_OF(node, struct send_request, entry);

		if (it->done)
			it->done(it->request, 0);
		free(it);
	}
}

static int io_append(struct raft_io *io, struct raft_io_append *request,
		     const struct raft_entry entries[], unsigned count, raft_io_append_cb done)
{
	request->cb = done;
	storage_append(&replica_of(io)->storage, request, entries, count);
	return 0;
}

static int io_truncate(struct raft_io *io, raft_index index)
{
	storage_truncate(&replica_of(io)->storage, index);
	return 0;
}

static int io_snapshot_put(struct raft_io *io, unsigned trailing,
			   struct raft_io_snapshot_put *request,
			   const struct raft_snapshot *snapshot, raft_io_snapshot_put_cb done)
{
	request->cb = done;
	storage_put_snapshot(&replica_of(io)->storage, request, snapshot, trailing);
	return 0;
}

/* The library sends it from inside this call, and the image goes with the message uncopied. */
static void snapshot_read(struct raft_io_snapshot_get *request, struct raft_snapshot *snapshot,
			  int status)
{
	struct snapshot_request it = *CONTAINER_OF(request, struct snapshot_request, request);

	free(request);
	it.replica->sending = snapshot;
	it.outer->cb(it.outer, snapshot, status);
	it.replica->sending = NULL;
}

static int io_snapshot_get(struct raft_io *io, struct raft_io_snapshot_get *outer,
			   raft_io_snapshot_get_cb done)
{
	struct snapshot_request *it = mem_alloc(sizeof(*it));

	outer->cb = done;
	*it = (struct snapshot_request){{.cb = snapshot_read}, outer, replica_of(io)};
	storage_get_snapshot(&it->replica->storage, &it->request);
	return 0;
}

static void run_work(struct job *job)
{
	struct async_work *work = CONTAINER_OF(job, struct async_work, job);

	work->status = work->request->work(work->request);
}

static void work_done(struct job *job)
{
	struct async_work *work = CONTAINER_OF(job, struct async_work, job);

	work->request->cb(work->request, work->status);
	free(work);
}

static int io_async_work(struct raft_io *io, struct raft_io_async_work *request,
			 raft_io_async_work_cb done)
{
	struct async_work *work = mem_alloc(sizeof(*work));

	request->cb = done;
	*work = (struct async_work){{run_work, work_done}, request, RAFT_CANCELED};
	replica_of(io)->host->post(replica_of(io), LANE_BULK, &work->job);
	return 0;
}

static raft_time io_time(struct raft_io *io)
{
	return replica_of(io)->host->now_ms(replica_of(io));
}

static int io_random(struct raft_io *io, int min, int max)
{
	return min + (int)(replica_of(io)->host->random(replica_of(io)) % (uint32_t)(max - min));
}

static void post_job(struct storage *storage, enum lane lane, struct job *job)
{
	struct replica *replica = CONTAINER_OF(storage, struct replica, storage);

	replica->host->post(replica, lane, job);
}

static void storage_damaged(struct storage *storage, const char *why)
{
	struct replica *replica = CONTAINER_OF(storage, struct replica, storage);

	replica->host->fail(replica, false, why);
}

static void raft_failed(struct guard *guard, const char *why)
{
	struct replica *replica = CONTAINER_OF(guard, struct replica, guard);

	replica->host->fail(replica, false, why[0] ? why : "Raft cannot go on");
}

static void set_up(struct replica *replica, const struct replica_options *options)
{
	struct raft *raft = &replica->raft;

	replica->io = (struct raft_io){.version = 2,
				       .impl = replica,
				       .init = io_init,
				       .close = io_close,
				       .load = io_load,
				       .start = io_start,
				       .set_term = io_set_term,
				       .set_vote = io_set_vote,
				       .send = io_send,
				       .append = io_append,
				       .truncate = io_truncate,
				       .snapshot_put = io_snapshot_put,
				       .snapshot_get = io_snapshot_get,
				       .time = io_time,
				       .random = io_random,
				       .async_work = io_async_work};
	if (raft_init(raft, &replica->io, &replica->fsm, options->id, options->address) != 0)
		mem_check(NULL);
	raft_set_pre_vote(raft, true);
	raft_set_election_timeout(raft, options->election_ms);
	raft_set_heartbeat_timeout(raft, options->heartbeat_ms);
	raft_set_install_snapshot_timeout(raft, INSTALL_SNAPSHOT_MS);
}

bool replica_open(struct replica *replica, const struct replica_options *options,
		  struct error *error)
{
	struct storage *storage = &replica->storage;

	if (!log_start(&storage->log, options, &replica->loaded, error))
		return false;
	storage->post = post_job;
	storage->damaged = storage_damaged;
	storage_init(storage, replica->host->now_ms(replica));
	list_init(&replica->unsent);
	list_init(&replica->sent);
	set_up(replica, options);
	replica->guard.fail = raft_failed;
	replica->guard.known_commit = storage->promises.commit_index;
	replica->guard.abstaining = storage->promises.health != LOG_SOUND;
	replica->guard.partner = storage->promises.partner;
	guard_install(&replica->guard, &replica->raft);
	return raft_start(&replica->raft) == 0 ||
	       FAIL(error, "libraft cannot load the log in %s", options->data_dir);
}

void replica_begin_close(struct replica *replica)
{
	replica->closing = replica->guard.paused = true;
}

void replica_close(struct replica *replica)
{
	/* With any other state, the library would act on the writes that are given up. */
	unsigned short state = replica->raft.state;

	replica->raft.state = RAFT_UNAVAILABLE;
	storage_cancel(&replica->storage);
	report_sent(replica);
	send_unsent(replica, true);
	replica->raft.state = state;
	raft_close(&replica->raft, NULL);
	guard_free(&replica->guard);
	raft_log_close(&replica->storage.log);
}

/* While healing it stays as it was, since the log then replays the cluster's past. */
static void note_partner(struct replica *replica)
{
	const struct raft *raft = &replica->raft;
	raft_id partner = PARTNER_NONE;

	if (replica_is_healing(replica))
		return;
	bool settled = libraft_votes(raft) && !raft->configuration_uncommitted_index;
	replica->storage.promises.partner =
		settled && libraft_other_voters(raft, &partner) <= 1 ? partner : 0;
}

/* A majority has lost what this node knows was committed. It can only take their side. */
static void watch_contradictions(struct replica *replica, uint64_t now)
{
	if (!replica->guard.contradicted)
		return;
	replica->guard.contradicted = false;
	if (now - replica->contradicted_ms > CONTRADICTED_MS / 2)
		replica->first_contradicted_ms = now;
	replica->contradicted_ms = now;
	if (now - replica->first_contradicted_ms >= CONTRADICTED_MS)
		replica->host->fail(replica, true,
				    "the leader lacks writes that this node knows were committed");
}

void replica_advance(struct replica *replica)
{
	struct storage *storage = &replica->storage;
	uint64_t now = replica->host->now_ms(replica);
	bool was_paused = replica->guard.paused;

	storage->now_ms = now;
	replica->stalled = storage_is_stalled(
		storage, MAX_OF(STALL_MIN_MS, 2 * replica->raft.election_timeout));
	replica->guard.paused = replica->stalled || replica->held;
	if (was_paused && !replica->guard.paused)
		replica->raft.election_timer_start = now;
	if (now >= replica->next_tick_ms) {
		replica->next_tick_ms = now + replica->raft.heartbeat_timeout;
		replica->tick(&replica->io);
	}
	guard_settle(&replica->guard);
	if (storage_has_vote(storage) || replica->stalled)
		send_unsent(replica, replica->stalled);
	report_sent(replica);
	watch_contradictions(replica, now);
	note_partner(replica);
	storage->promises.commit_index = replica->raft.commit_index;
	storage_advance(storage, now);
}

void replica_receive(struct replica *replica, struct raft_message *message)
{
	const struct raft_buffer *image = &message->install_snapshot.data;

	if (message->type == RAFT_IO_INSTALL_SNAPSHOT &&
	    !image_is_intact(reader_of(image->base, image->len))) {
		log_error("%s sent a damaged snapshot", message->server_address);
		raft_message_discard(message);
		return;
	}
	/* A request that has not heard back holds its entries, which this message may replace. */
	report_sent(replica);
	replica->receive(&replica->io, message);
}

void replica_healed(struct replica *replica)
{
	struct raft *raft = &replica->raft;

	if (!replica_is_healing(replica))
		return;
	replica->guard.abstaining = false;
	replica->storage.promises.health = LOG_SOUND;
	/* An old copy of the directory does not know how it voted in this term. */
	if (!raft->voted_for)
		io_set_vote(&replica->io, raft->voted_for = raft->id);
}
