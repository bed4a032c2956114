/* A directory that behaves like a disk: it forgets what was not synced, fills up, and dies. */
#pragma once

#include "common/file.h"
#include "common/list.h"

struct disk {
	char path[PATH_MAX];
	bool full;
	bool drops;	 /* a sync fails, and Linux takes what it could not write for written */
	bool lies;	 /* it reports a sync without doing one */
	long calls_left; /* until the machine dies in the middle of its work; negative: no end */
	struct list unsynced_data, unsynced_names;
	unsigned trash_count;
};

/* The disk that the calls of the log's code go to; or NULL, to leave them alone. */
extern struct disk *disk_in_use;

void disk_init(struct disk *disk, const char *parent, unsigned number);
/* Each unsynced sector may or may not have arrived, and of the names' changes a first part has. */
void disk_cut_power(struct disk *disk);
void disk_sync_all(struct disk *disk);
/* In a file of the log, and mostly where that holds data. */
void disk_flip_bit(struct disk *disk);
void disk_copy(const char *from, const char *to);
void disk_remove(const char *path);
