#include "cluster/cluster.h"

#include <unistd.h>

#include "cluster/maintenance.h"
#include "cluster/reads.h"
#include "cluster/replica/batch.h"
#include "cluster/startup.h"
#include "cluster/submit.h"
#include "common/assert.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/metric.h"
#include "common/restart.h"
#include "store/sqlite/state_file.h"
#include "store/state/parts.h"
#include "store/state/sessions.h"

/* How long one turn may apply before hosts are served again. */
#define APPLY_BUDGET_MS 6
/* Far longer than the largest command takes. */
#define APPLY_LAG_MS 10000

METRIC(leader_changes, METRIC_COUNTER, "cdcd_leader_changes_total",
       "New leaders that this node has seen.");
METRIC(snapshots_installed, METRIC_COUNTER, "cdcd_snapshots_installed_total",
       "Times that the state was loaded from a snapshot, at start or to catch up.");

static void take_command(struct command *command, struct reader bytes)
{
	if (!command_decode(command, bytes))
		log_fatal("the log holds a command of a newer cdcd; upgrade cdcd on this node");
}

static void apply_item(struct cluster *cluster, const struct batch_item *item)
{
	struct model *model = &cluster->model;
	struct command command;
	struct outcome outcome;
	struct buf whole = {0};

	if (!sessions_admit(&model->state, item->session, item->sequence))
		return;
	take_command(&command, item->command);
	if (command.type == COMMAND_JOIN && parts_join(&model->state, &command, &whole))
		take_command(&command, reader_of_buf(&whole));
	model_apply(model, &command, &outcome);
	buf_free(&whole);
	if (item->session == cluster->proposals.session)
		proposals_applied(&cluster->proposals, item->sequence, &outcome);
	outcome_free(&outcome);
}

static void apply_entry(struct cluster *cluster, const struct mail *mail)
{
	uint64_t clock_before = cluster->model.state.counters.clock, started = uv_hrtime();
	struct batch batch;

	ASSERT(!cluster->transactions.in_entry);
	if (!batch_decode(&batch, reader_of(mail->data.data, mail->data.len)))
		log_fatal("the log holds an entry of a newer cdcd; upgrade cdcd on this node");
	transactions_enter(cluster);
	model_advance(&cluster->model, mail->number, batch.wall_ms, batch.elapsed_ms);
	cluster->applied_ms = clock_steady_ms();
	for (struct batch_item item; batch_next_item(&batch.items, &item);)
		apply_item(cluster, &item);
	fiber_yield();
	transactions_leave(cluster);
	replay_note_work(cluster, uv_hrtime() - started);
	cluster->changed = true;
	if (comparison_note_entry(cluster, clock_before))
		comparison_advance(cluster);
	transactions_advance(cluster);
}

static bool is_long_entry(const struct model *model, const struct mail *mail)
{
	struct command command;
	struct batch batch;

	if (mail->type != MAIL_ENTRY ||
	    !batch_decode(&batch, reader_of(mail->data.data, mail->data.len)))
		return false;
	for (struct batch_item item; batch_next_item(&batch.items, &item);)
		if (command_decode(&command, item.command) && model_may_take_long(model, &command))
			return true;
	return false;
}

static void apply_long_entry(void *context)
{
	struct cluster *cluster = context;

	transactions_commit(cluster);
	lookahead_begin(cluster);
	apply_entry(cluster, cluster->long_entry);
	model_announce(&cluster->model);
	lookahead_end(cluster);
	mail_free(cluster->long_entry);
	cluster->long_entry = NULL;
	uv_async_send(&cluster->mailbox.wake);
}

/* Takes image. */
static bool load_state(struct cluster *cluster, struct buf *image, struct error *error)
{
	struct db db;
	bool created = state_file_create(&db, cluster->state_path, reader_of_buf(image), error);

	buf_free(image);
	if (!created || !model_load(&cluster->model, &db, error))
		return false;
	cluster->transactions.write_back = write_back_open(cluster->loop, cluster->state_path);
	cluster->applied_ms = clock_steady_ms();
	cluster_observe_views(cluster, cluster->observer, cluster->observer_context);
	cluster_render_answers(cluster, cluster->renderer, cluster->renderer_context);
	return true;
}

static void close_state(struct cluster *cluster)
{
	cluster->transactions.open = false;
	model_close(&cluster->model);
	write_back_close(cluster->transactions.write_back);
}

static void restore(struct cluster *cluster, struct buf *image)
{
	size_t size = image_size(reader_of_buf(image));
	struct error error;

	ASSERT(!cluster_is_busy(cluster));
	close_state(cluster);
	if (!load_state(cluster, image, &error))
		restart_or_end(&error);
	log_info("loaded a snapshot of %zu bytes", size);
	replay_note_snapshot(cluster);
	metric_add(&snapshots_installed, 0, 1);
	proposals_overtaken(&cluster->proposals,
			    sessions_last(&cluster->model.state, cluster->proposals.session));
}

static void pin(struct cluster *cluster)
{
	struct db *view = mem_alloc(sizeof(*view));
	struct error error;

	if (!transactions_pin(cluster, view, &error)) {
		log_warn("cannot take a snapshot: %s", error.text);
		free(view);
		view = NULL;
	}
	replay_note_snapshot(cluster);
	consensus_pinned(cluster->consensus, view);
}

/* Returns whether the leader, or the way to it, has changed. */
static bool take_status(struct cluster *cluster, const struct buf *bytes)
{
	struct consensus_status before = cluster->status, *now = &cluster->status;

	memcpy(now, bytes->data, sizeof(*now));
	now->behind |= clock_steady_ms() - now->posted_ms > APPLY_LAG_MS;
	if (now->behind != before.behind)
		log_warn("this node %s with the leader",
			 now->behind ? "cannot keep up" : "keeps up again");
	if (now->leader != before.leader || (now->leader && now->term != before.term)) {
		const struct member_status *leader = cluster_member(cluster, now->leader);

		if (leader)
			log_info("%s leads in term %llu", leader->address.name,
				 (unsigned long long)now->term);
		else
			log_info("not in touch with a leader");
		metric_add(&leader_changes, 0, now->leader != 0);
		maintenance_leader_changed(cluster);
	}
	for (size_t i = 0; i < before.member_count; i++) {
		const struct member_status *member = cluster_member(cluster, before.members[i].id);

		if (before.members[i].linked && member && !member->linked)
			query_lose_link(cluster, member->id);
	}
	if (now->route == before.route)
		return false;
	proposals_resend(&cluster->proposals);
	return true;
}

static void set_stage(struct cluster *cluster, enum node_stage stage)
{
	struct error error;

	if (!datadir_set_stage(&cluster->dir, stage, &error))
		restart_or_end(&error);
}

/* For mail that is not a log entry. Returns whether the watches should run. */
static bool take_mail(struct cluster *cluster, struct mail *mail)
{
	switch (mail->type) {
	case MAIL_RESTORE:
		restore(cluster, &mail->data);
		return true;
	case MAIL_STATUS:
		return take_status(cluster, &mail->data);
	case MAIL_PIN:
		pin(cluster);
		return false;
	case MAIL_JOINED:
		log_info("joined the cluster as a voter");
		set_stage(cluster, STAGE_MEMBER);
		return true;
	case MAIL_REMOVED:
		if (life_has_left(cluster->life))
			return false;
		log_warn("this node has been removed from the cluster, and stops");
		set_stage(cluster, STAGE_REMOVED);
		maintenance_leave(cluster, LIFE_REMOVED);
		return true;
	default:
		query_take_mail(cluster, mail);
		return false;
	}
}

static void take_all_mail(struct cluster *cluster)
{
	uint64_t deadline = clock_steady_ms() + APPLY_BUDGET_MS;

	for (struct mail *mail; (mail = mailbox_take(&cluster->mailbox));) {
		if (is_long_entry(&cluster->model, mail)) {
			cluster->long_entry = mail;
			fiber_queue(&cluster->fiber, apply_long_entry, cluster);
			break;
		}
		if (mail->type == MAIL_ENTRY)
			apply_entry(cluster, mail);
		else
			cluster->changed |= take_mail(cluster, mail);
		mail_free(mail);
		if (clock_steady_ms() >= deadline) {
			uv_async_send(&cluster->mailbox.wake);
			break;
		}
	}
	model_announce(&cluster->model);
}

static void run_watches(struct cluster *cluster)
{
	if (!cluster->changed)
		return;
	cluster->changed = false;
	startup_advance(cluster);
	LIST_EACH (node, &cluster->watches) {
		struct cluster_watch *watch = CONTAINER_OF(node, struct cluster_watch, entry);

		watch->changed(watch);
	}
}

static void on_mail(uv_async_t *wake)
{
	struct cluster *cluster = wake->data;

	if (cluster_is_busy(cluster)) {
		lookahead_advance(cluster);
		return;
	}
	/* For what the fiber has applied: the next mail may be for it again. */
	run_watches(cluster);
	take_all_mail(cluster);
	/* Whoever has read through the API finds the same in the file. */
	if (reads_are_cleared(cluster))
		transactions_commit(cluster);
	reads_deliver(cluster);
	proposals_deliver(&cluster->proposals);
	run_watches(cluster);
}

/* The state starts empty, or from a backup that no snapshot has superseded yet. */
static bool load_first_state(struct cluster *cluster, struct error *error)
{
	struct buf image = {0};
	char seed[PATH_MAX];

	file_path(seed, cluster->dir.path, DATADIR_SEED);
	if (consensus_has_snapshot(cluster->consensus))
		unlink(seed);
	bool ok = (!file_exists(seed) ||
		   (image_read_file(&image, seed, error) &&
		    (snapshot_is_sound(reader_of_buf(&image)) ||
		     FAIL(error, "%s is damaged; empty the directory, and join or restore again",
			  seed)))) &&
		  load_state(cluster, &image, error);
	buf_free(&image);
	return ok;
}

bool cluster_open(struct cluster *cluster, uv_loop_t *loop, const struct cluster_options *options,
		  struct error *error)
{
	cluster->loop = loop;
	cluster->options = *options;
	list_init(&cluster->watches);
	mailbox_init(&cluster->mailbox, loop, on_mail, cluster);
	fiber_init(&cluster->fiber, loop);
	fiber_init(&cluster->questions.fiber, loop);
	submit_init(cluster);
	reads_init(cluster);
	query_init(cluster);
	if (!datadir_open(&cluster->dir, &options->dir, error))
		return false;
	file_path(cluster->state_path, cluster->dir.path, DATADIR_STATE);
	struct state_summary last_state = state_file_inspect(cluster->state_path);
	/* The old state is replaced only once the log has shown that it can rebuild it. */
	cluster->consensus = consensus_open(&cluster->dir, &options->consensus, &last_state,
					    &cluster->mailbox, error);
	if (!cluster->consensus || !load_first_state(cluster, error))
		return false;
	restart_note_data();
	maintenance_init(cluster);
	consensus_start(cluster->consensus);
	return true;
}

void cluster_close(struct cluster *cluster)
{
	ASSERT(!cluster_is_busy(cluster));
	life_stop(&cluster->life);
	reads_expire(cluster, UINT64_MAX);
	proposals_expire(&cluster->proposals, UINT64_MAX, true);
	reads_deliver(cluster);
	proposals_deliver(&cluster->proposals);
	query_expire(cluster, UINT64_MAX);
	consensus_stop(cluster->consensus);
	transactions_commit(cluster);
	close_state(cluster);
}

bool cluster_recover(const struct cluster_options *options, struct error *error)
{
	struct datadir_options existing = {
		.path = options->dir.path, .name = options->dir.name, .recover = true};
	char key[SECRET_TEXT_SIZE];
	struct datadir dir;

	if (!datadir_open(&dir, &existing, error))
		return false;
	if (dir.stage == STAGE_FOUNDING || dir.stage == STAGE_RESTORING)
		return FAIL(error, "this node has never run, so there is nothing to recover");
	secret_generate(key);
	/* The new key keeps the old nodes out, so it must not come after the new configuration. */
	return consensus_can_recover(&dir, error) && datadir_set_key(&dir, key, error) &&
	       datadir_forget_keys(&dir, error) &&
	       datadir_set_stage(&dir, STAGE_RECOVERING, error) &&
	       consensus_recover(&dir, &options->consensus, error);
}

void cluster_watch(struct cluster *cluster, struct cluster_watch *watch)
{
	list_append(&cluster->watches, &watch->entry);
}

void cluster_observe_views(struct cluster *cluster, stamps_observer observer, void *context)
{
	cluster->model.views.stamps.observer = cluster->observer = observer;
	cluster->model.views.stamps.context = cluster->observer_context = context;
}

void cluster_render_answers(struct cluster *cluster, repeats_renderer renderer, void *context)
{
	cluster->model.repeats.render = cluster->renderer = renderer;
	cluster->model.repeats.context = cluster->renderer_context = context;
}

bool cluster_is_busy(const struct cluster *cluster)
{
	return fiber_busy(&cluster->fiber) || cluster->questions.holding;
}

/* A status is mail too, so an old one shows that nothing is applied, for whatever reason. */
bool cluster_ready(const struct cluster *cluster)
{
	return cluster->life == LIFE_CAUGHT_UP && cluster->status.leader &&
	       cluster->maintenance.synced && !cluster->status.behind && !cluster->status.healing &&
	       uv_now(cluster->loop) <= cluster->status.posted_ms + APPLY_LAG_MS;
}

bool cluster_serving(const struct cluster *cluster)
{
	uint64_t limit = cluster->options.stale_limit_ms;

	return life_has_state(cluster->life) &&
	       (!limit || cluster_ready(cluster) ||
		uv_now(cluster->loop) - cluster->maintenance.ready_ms <= limit);
}

bool cluster_leading(const struct cluster *cluster)
{
	return cluster->status.leader == cluster->dir.id;
}

uint64_t cluster_clock(const struct cluster *cluster)
{
	return cluster->model.state.counters.clock + (clock_steady_ms() - cluster->applied_ms);
}

struct instant cluster_instant(const struct cluster *cluster)
{
	return (struct instant){cluster_clock(cluster), clock_wall_ms()};
}

uint64_t cluster_read_up_to(const struct cluster *cluster)
{
	uint64_t now = uv_now(cluster->loop), age = clock_steady_ms() - cluster->status.posted_ms;

	if (!cluster->status.posted_ms || age < 2ULL * STATUS_MS)
		return now;
	return now - MIN_OF(MIN_OF(age - 2ULL * STATUS_MS, APPLY_LAG_MS), now);
}

const struct member_status *cluster_member(const struct cluster *cluster, uint64_t id)
{
	for (size_t i = 0; i < cluster->status.member_count; i++)
		if (cluster->status.members[i].id == id)
			return &cluster->status.members[i];
	return NULL;
}
