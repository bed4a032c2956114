/*
 * What a node has promised, kept apart from its log: its term and vote, and how far the log must
 * reach. A log that ends early looks the same after a power cut, which is harmless, and after
 * damage, which loses acknowledged writes. This tells the two apart.
 *
 * The file has two copies with checksums. The term and vote also go to libraft's own two files.
 * They rescue the term if both copies are lost, and are all that 0.1.0 kept.
 */
#pragma once

#include "common/file.h"

enum log_health {
	LOG_SOUND,
	LOG_DISCARDED, /* its files have yet to be put aside */
	LOG_HEALING,   /* it may lack entries that the node has acknowledged */
};

#define PARTNER_NONE UINT64_MAX

struct manifest {
	uint64_t term, vote;
	/* Written after the fact, so after a power cut they can be lower than the truth. */
	uint64_t last_index, snapshot_index, commit_index;
	/* The only other voter; PARTNER_NONE if there is no other; 0 if there may be several. */
	uint64_t partner;
	uint64_t health; /* a log_health */
};

struct manifest_file {
	struct manifest saved;
	bool found, lost; /* lost: it is there, and neither copy can be read */
	char path[PATH_MAX], log_dir[PATH_MAX];
	int fd, vote_fds[2];
	uint64_t sequence, vote_version;
	bool unsynced, vote_unsynced;
};

/* Writes nothing. If it finds neither the file nor a vote, the term is 0. */
bool manifest_open(struct manifest_file *file, const char *path, const char *log_dir,
		   struct error *error);
void manifest_close(struct manifest_file *file);
/* It is synced at once, unless the change only claims more of the log. */
bool manifest_save(struct manifest_file *file, const struct manifest *next, struct error *error);
bool manifest_sync(struct manifest_file *file, struct error *error);
