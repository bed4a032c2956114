#include "cluster/disk_space.h"

#include <sys/statvfs.h>

#include "cluster/reconfigure.h"
#include "common/log.h"
#include "common/metric.h"

/* A snapshot and the next segment take four. */
#define INODES_MIN 4

METRIC(disk_free, METRIC_GAUGE, "cdcd_disk_free_bytes", "Free space under the data directory.");
METRIC(disk_low, METRIC_GAUGE, "cdcd_disk_low",
       "1 while writes are refused for lack of space, 2 while the node stays out of Raft.");

bool disk_space_suffices(const struct cluster *cluster, uint64_t bytes)
{
	struct statvfs usage;

	return cluster->disk == DISK_OK && fstatvfs(cluster->dir.lock, &usage) == 0 &&
	       (uint64_t)usage.f_bavail * usage.f_frsize >= cluster->options.min_free_bytes + bytes;
}

void disk_space_check(struct cluster *cluster)
{
	uint64_t min = cluster->options.min_free_bytes;
	struct statvfs usage;

	if (fstatvfs(cluster->dir.lock, &usage) != 0)
		return;
	uint64_t free_bytes = (uint64_t)usage.f_bavail * usage.f_frsize;
	/* A file system that makes inodes as it goes reports none at all. */
	bool no_inodes = usage.f_files && usage.f_favail < INODES_MIN;
	enum disk_level level = free_bytes < min / 4		? DISK_CRITICAL
				: free_bytes < min || no_inodes ? DISK_LOW
								: DISK_OK;

	metric_set(&disk_free, 0, (double)free_bytes);
	metric_set(&disk_low, 0, level);
	if (level == cluster->disk)
		return;
	cluster->disk = level;
	mailbox_post(consensus_mailbox(cluster->consensus), MAIL_SUSPEND, 0, level == DISK_CRITICAL,
		     NULL);
	if (level == DISK_LOW && cluster_leading(cluster))
		reconfigure_transfer(cluster, NULL, NULL, NULL);
	if (level == DISK_OK)
		log_info("%s has enough free space again", cluster->dir.path);
	else
		log_error(
			"%s has %llu MiB free%s; %s", cluster->dir.path,
			(unsigned long long)(free_bytes / MIB), no_inodes ? ", and no inodes" : "",
			level == DISK_LOW ? "refusing writes" : "no longer following the cluster");
}
