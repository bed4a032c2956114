#include "api/http/waiting.h"

static const char *reason(const struct cluster *cluster)
{
	if (life_is_ending(cluster->life))
		return "is stopping";
	if (cluster->disk == DISK_CRITICAL)
		return "is out of disk space";
	if (cluster->status.stalled)
		return "cannot write to its disk";
	if (cluster->status.healing)
		return "has put its damaged log aside, and is taking it from the others";
	if (cluster->dir.stage == STAGE_JOINING)
		return "is joining the cluster";
	if (!life_has_caught_up(cluster->life))
		return cluster->status.leader ? "is catching up" : "is waiting for a leader";
	return cluster->status.leader ? "cannot keep up with the leader"
				      : "has lost touch with the leader";
}

void waiting_explain(const struct cluster *cluster, struct error *why)
{
	const struct consensus_status *status = &cluster->status;
	struct buf missing = {0};
	size_t voters = 0;

	for (const struct member_status *it = status->members;
	     it < status->members + status->member_count; it++) {
		voters += it->voter;
		if (it->voter && !it->linked)
			buf_printf(&missing, "%s%s", missing.len ? ", " : "", it->address.name);
	}
	if (missing.len && !status->leader && !status->stalled && cluster->disk != DISK_CRITICAL)
		error_format(why,
			     "%s %s; a quorum is %zu of the %zu voters, and it cannot reach %s",
			     cluster->dir.name, reason(cluster), voters / 2 + 1, voters,
			     buf_text(&missing));
	else
		error_format(why, "%s %s", cluster->dir.name, reason(cluster));
	buf_free(&missing);
}
