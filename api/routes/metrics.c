#include "api/routes/metrics.h"

#include <sys/resource.h>

#include "api/http/request.h"
#include "api/routes/handlers.h"
#include "common/metric.h"
#include "common/restart.h"
#include "store/access/reviews.h"
#include "store/views/grants.h"
#include "store/views/waiting.h"

static void single(struct buf *out, enum metric_type type, const char *name, const char *help,
		   double value)
{
	metric_write_header(out, type, name, help);
	metric_write_sample(out, name, NULL, NULL, value);
}

static void gauge(struct buf *out, const char *name, const char *help, uint64_t value)
{
	single(out, METRIC_GAUGE, name, help, (double)value);
}

static void write_raft(struct buf *out, const struct cluster *cluster)
{
	const struct consensus_status *status = &cluster->status;
	uint64_t applied = cluster->model.state.counters.applied_index;
	size_t voters = 0;

	gauge(out, "cdcd_ready", "1 if caught up and keeping up with a leader.",
	      cluster_ready(cluster));
	gauge(out, "cdcd_serving", "1 if hosts are given pages.", cluster_serving(cluster));
	gauge(out, "cdcd_has_leader", "1 if in touch with a leader.", status->leader != 0);
	gauge(out, "cdcd_is_leader", "1 if this node leads.", cluster_leading(cluster));
	gauge(out, "cdcd_raft_term", "The current Raft term.", status->term);
	gauge(out, "cdcd_raft_last_index", "The last entry in this node's log.",
	      MAX_OF(status->last_index, applied));
	gauge(out, "cdcd_raft_commit_index", "The last entry known to be committed.",
	      MAX_OF(status->commit_index, applied));
	gauge(out, "cdcd_raft_applied_index", "The last entry of commands that was applied.",
	      applied);
	single(out, METRIC_COUNTER, "cdcd_snapshots_taken_total", "Snapshots of this node's state.",
	       (double)status->snapshots);
	single(out, METRIC_GAUGE, "cdcd_leader_silence_max_seconds",
	       "The longest that a leader has been silent, and then spoken again.",
	       (double)status->longest_silence_ms / 1000);
	metric_write_header(out, METRIC_GAUGE, "cdcd_peer_up",
			    "1 if this node has a link to the peer.");
	for (size_t i = 0; i < status->member_count; i++) {
		voters += status->members[i].voter;
		metric_write_sample(out, "cdcd_peer_up", "peer", status->members[i].address.name,
				    status->members[i].linked);
	}
	metric_write_header(out, METRIC_GAUGE, "cdcd_peer_lag_entries",
			    "On the leader: log entries that the peer has not stored.");
	for (size_t i = 0; i < status->member_count && cluster_leading(cluster); i++)
		metric_write_sample(
			out, "cdcd_peer_lag_entries", "peer", status->members[i].address.name,
			(double)status->last_index - (double)status->members[i].stored_index);
	gauge(out, "cdcd_voters", "Voting members of the cluster.", voters);
}

static void write_storage(struct buf *out, const struct cluster *cluster)
{
	gauge(out, "cdcd_feature_level", "The cluster's feature level.",
	      cluster->model.state.level);
	gauge(out, "cdcd_disk_stalled", "1 while a write to the log fails or hangs.",
	      cluster->status.stalled);
	gauge(out, "cdcd_healing",
	      "1 from putting a damaged log aside until the node has caught up.",
	      cluster->status.healing);
	gauge(out, "cdcd_replicas_differing", "Other nodes whose state differs from this one's.",
	      comparison_differing(cluster));
	single(out, METRIC_COUNTER, "cdcd_damage_found_total",
	       "Times that stored data has failed a check.", restart_damage_count());
	single(out, METRIC_COUNTER, "cdcd_peer_rollbacks_total",
	       "On the leader: times that a peer had less than it once confirmed.",
	       (double)cluster->status.regressions);
}

static void write_model(struct buf *out, const struct model *model)
{
	const struct registry *registry = &model->registry;
	json_t *waiting = waiting_by_registrant(&model->views);
	size_t zones = 0, locks = 0;

	INDEX_EACH (link, &model->zonedb.by_active_key)
		zones += ((const struct group *)link->item)->zones[ZONE_DB_ACTIVE].by_name.len;
	LIST_EACH (node, &model->zonedb.locks)
		locks++;
	gauge(out, "cdcd_revision", "Rises with every change of the state.",
	      model->state.counters.revision);
	gauge(out, "cdcd_subsystem_entries", "Registered subsystem ports.",
	      registry_count(registry, ENTRY_SUBSYSTEM));
	gauge(out, "cdcd_subsystem_entries_limit", "The setting max_subsystem_entries.",
	      model->state.settings.max_subsystem_entries);
	gauge(out, "cdcd_host_entries", "Host entries, implicit ones included.",
	      registry_count(registry, ENTRY_HOST));
	gauge(out, "cdcd_implicit_host_entries", "Hosts that connected and did not register.",
	      registry->implicit_count);
	gauge(out, "cdcd_controller_ids_unleased", "Controller ids that no node holds.",
	      model->controller_ids.unleased_count);
	gauge(out, "cdcd_registrants_waiting", "Registrants of which something waits for approval.",
	      json_object_size(waiting));
	json_decref(waiting);
	gauge(out, "cdcd_drains", "Addresses and ports that are drained.", registry->drains.len);
	gauge(out, "cdcd_ddcs", "Pull DDCs.", model->ddcs.by_id.len);
	gauge(out, "cdcd_zoning_enabled", "1 if zoning is on.",
	      model->state.settings.zoning_enabled);
	gauge(out, "cdcd_active_zonegroups", "ZoneGroups in ZoneDBActive.",
	      model->zonedb.by_active_key.len);
	gauge(out, "cdcd_active_zones", "Zones in ZoneDBActive.", zones);
	gauge(out, "cdcd_zonegroup_locks", "ZoneGroup locks that are held.", locks);
}

static void write_audit(struct buf *out, const struct state *state)
{
	gauge(out, "cdcd_audit_bytes", "What the audit log's records count for.",
	      retention_bytes(state));
	gauge(out, "cdcd_audit_bytes_limit", "The setting audit_max_mib, in bytes.",
	      state->settings.audit_max_mib * MIB);
	single(out, METRIC_COUNTER, "cdcd_audit_records_dropped_total",
	       "Records that the full audit log has dropped before their time.",
	       (double)state->counters.audit_lost);
}

static void write_reviews(struct buf *out, struct state *state)
{
	gauge(out, "cdcd_reviews_open", "Changes that wait for approval.",
	      reviews_count_open(state));
	single(out, METRIC_COUNTER, "cdcd_emergency_changes_total",
	       "Changes that an administrator made alone, though require_review was on.",
	       (double)state->counters.emergencies);
}

static void write_agents(struct buf *out, const struct model *model)
{
	size_t counts[ENFORCEMENTS] = {0}, away = 0, waiting = 0;

	INDEX_EACH (link, &model->agents.by_nqn) {
		grants_count(&model->views, link->item, counts);
		away += !presence_is_connected(&model->presence, agent_nqn(link->item));
		waiting += agent_waiting(link->item) != NULL;
	}
	gauge(out, "cdcd_agents", "Agents on targets.", model->agents.by_nqn.len);
	gauge(out, "cdcd_agents_disconnected", "Agents that are connected to no node.", away);
	gauge(out, "cdcd_agents_waiting", "Agents whose revocation needs approval.", waiting);
	metric_write_header(out, METRIC_GAUGE, "cdcd_agent_subsystems",
			    "Agents' subsystems, by how their allowed hosts stand to the zones.");
	for (const struct json_word *it = enforcement_words; it->word; it++)
		metric_write_sample(out, "cdcd_agent_subsystems", "state", it->word,
				    (double)counts[it->value]);
}

static void write_process(struct buf *out)
{
	struct rlimit files = {0};
	uv_rusage_t usage = {0};
	size_t resident = 0;

	uv_resident_set_memory(&resident);
	uv_getrusage(&usage);
	getrlimit(RLIMIT_NOFILE, &files);
	gauge(out, "process_resident_memory_bytes", "Resident memory.", resident);
	gauge(out, "process_max_fds", "The limit on open files.", files.rlim_cur);
	single(out, METRIC_COUNTER, "process_cpu_seconds_total", "User and system CPU time.",
	       (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
		       (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6);
	metric_write_header(out, METRIC_GAUGE, "cdcd_build_info", "1, labelled with the version.");
	metric_write_sample(out, "cdcd_build_info", "version", PACKAGE_VERSION, 1);
}

void metrics_write(struct buf *out, struct cluster *cluster)
{
	write_raft(out, cluster);
	write_storage(out, cluster);
	write_model(out, &cluster->model);
	write_audit(out, &cluster->model.state);
	write_reviews(out, &cluster->model.state);
	write_agents(out, &cluster->model);
	if (cluster->certificate_expires_ms)
		gauge(out, "cdcd_api_certificate_expiry_timestamp_seconds",
		      "When the HTTPS certificate ends.", cluster->certificate_expires_ms / 1000);
	write_process(out);
	metric_write_all(out);
}

void metrics_get(struct http_request *request)
{
	struct buf out = {0};

	metrics_write(&out, request->api->cluster);
	request_reply_bytes(request, MHD_HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", &out);
}
