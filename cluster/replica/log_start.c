#include "cluster/replica/log_start.h"

#include <inttypes.h>

#include "cluster/peer/raft_wire.h"
#include "common/log.h"
#include "common/restart.h"

/* Appends, in a new term, a configuration with this node as its only member. */
static bool stand_alone(struct raft_log_writer *log, const struct replica_options *options,
			struct error *error)
{
	struct manifest promises = log->manifest.saved;
	struct raft_configuration configuration;
	struct buf bytes = {0};

	raft_configuration_init(&configuration);
	members_add(&configuration, options->id, options->address, RAFT_VOTER);
	raft_wire_write_configuration(&bytes, &configuration);
	raft_configuration_close(&configuration);
	promises.term++;
	promises.vote = options->id;
	struct raft_entry entry = {promises.term, RAFT_CHANGE, {bytes.data, bytes.len}};
	bool ok = raft_log_promise(log, &promises, error) && raft_log_append(log, &entry, 1, error);
	buf_free(&bytes);
	promises.partner = PARTNER_NONE;
	promises.health = LOG_SOUND;
	return ok && raft_log_promise(log, &promises, error);
}

/* Without a manifest, the state that the last run left is the only witness. */
static bool has_other_voters(const struct raft_log_writer *log,
			     const struct replica_options *options)
{
	return log->manifest.found ? log->manifest.saved.partner != PARTNER_NONE
				   : options->last_state.node_count > 1;
}

static bool heal(struct raft_log_writer *log, const struct replica_options *options,
		 struct log_contents *contents, struct error *error)
{
	struct manifest *saved = &log->manifest.saved;

	if (options->start != START_JOINING && saved->term == 0)
		return FAIL_IN(error,
			       "the node has lost its term and vote, so remove it from the "
			       "cluster, empty its directory and join again; its log is damaged: ");
	if (options->start != START_ROLLBACK && options->start != START_JOINING &&
	    saved->health == LOG_SOUND && !has_other_voters(log, options))
		return FAIL_IN(error,
			       "there is no other node to heal from, so restore a backup, or keep "
			       "what can be read with --recover; the log is damaged: ");
	log_error("%s; putting the log aside in %s, to take it from the other nodes", error->text,
		  log->aside_dir);
	log_contents_free(contents);
	*contents = (struct log_contents){.first_index = 1};
	saved->partner = options->start == START_ROLLBACK || saved->partner == PARTNER_NONE
				 ? 0
				 : saved->partner;
	return raft_log_put_aside(log, error);
}

static enum log_verdict reopen(struct raft_log_writer *log, const struct replica_options *options,
			       struct log_contents *contents, struct error *error)
{
	raft_log_close(log);
	log_contents_free(contents);
	return raft_log_open(log, options->data_dir, 0, contents, error);
}

static bool open_log(struct raft_log_writer *log, const struct replica_options *options,
		     struct log_contents *contents, struct error *error)
{
	bool may_be_empty = options->start == START_JOINING || options->start == START_FOUNDING;
	enum log_verdict verdict = raft_log_open(
		log, options->data_dir, MAX_OF(options->last_state.applied_index, !may_be_empty),
		contents, error);

	if (verdict == VERDICT_DAMAGED && restart_cause() != RESTART_DAMAGE)
		restart_count_damage();
	if (verdict != VERDICT_READABLE)
		return verdict == VERDICT_DAMAGED && heal(log, options, contents, error);
	if (options->start == START_ROLLBACK ||
	    (options->start == START_DISTRUST && has_other_voters(log, options))) {
		error_format(error, "%s cannot be trusted", log->dir);
		return heal(log, options, contents, error);
	}
	if (log->manifest.lost && options->last_state.node_count == 1) {
		struct manifest promises = log->manifest.saved;

		promises.health = LOG_SOUND;
		return raft_log_promise(log, &promises, error);
	}
	return options->start != START_FOUNDING || log->next_index > 1 ||
	       (stand_alone(log, options, error) &&
		reopen(log, options, contents, error) == VERDICT_READABLE);
}

bool log_start(struct raft_log_writer *log, const struct replica_options *options,
	       struct log_contents *contents, struct error *error)
{
	if (open_log(log, options, contents, error))
		return true;
	raft_log_close(log);
	log_contents_free(contents);
	return false;
}

static bool rewrite(struct raft_log_writer *log, const struct log_contents *contents,
		    struct error *error)
{
	const struct stored_snapshot *snapshot = &contents->snapshot;
	size_t count = log_contents_last(contents) - snapshot->index;

	log_warn("the log is damaged; keeping it up to entry %" PRIu64
		 ", and losing any later write",
		 log_contents_last(contents));
	return raft_log_put_aside(log, error) &&
	       (!snapshot->index ||
		(snapshot_file_draft(log->dir, snapshot, reader_of_buf(&snapshot->image), error) &&
		 raft_log_compact(log, snapshot, 0, error))) &&
	       (!count ||
		raft_log_append(log, contents->entries.items + contents->entries.count - count,
				count, error));
}

bool log_recover(const struct replica_options *options, bool act, struct error *error)
{
	struct log_contents present, aside = {.first_index = 1}, *best = &present;
	struct raft_log_writer log;
	struct log_files files = {0};
	enum log_verdict verdict = raft_log_open(&log, options->data_dir, 1, &present, error);
	struct error unused;

	if (log.manifest.saved.health != LOG_SOUND &&
	    log_files_list(&files, log.aside_dir, &unused))
		log_read(&files, log.aside_dir, &aside, &unused);
	if (log_contents_last(&aside) > log_contents_last(&present))
		best = &aside;
	bool ok = verdict != VERDICT_UNUSABLE &&
		  (log_contents_last(best) ||
		   FAIL(error, "nothing of the log in %s can be read; restore a backup", log.dir));
	bool whole = best == &present && verdict == VERDICT_READABLE;

	if (ok && act)
		ok = (whole || rewrite(&log, best, error)) && stand_alone(&log, options, error);
	log_files_free(&files);
	log_contents_free(&present);
	log_contents_free(&aside);
	raft_log_close(&log);
	return ok;
}
