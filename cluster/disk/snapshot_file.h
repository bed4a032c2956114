/*
 * A snapshot on disk, as libraft keeps it: the image in one file, and the configuration that goes
 * with it in a second of the same name with ".meta". It counts once both are there.
 */
#pragma once

#include "common/file.h"

#define SNAPSHOT_NAME_SIZE 80
#define SNAPSHOT_META_SUFFIX ".meta"

/* Owns its buffers. */
struct stored_snapshot {
	uint64_t index, term, configuration_index;
	struct buf configuration; /* in libraft's encoding */
	struct buf image;	  /* see store/sqlite/image.h */
};

void stored_snapshot_free(struct stored_snapshot *snapshot);

/* Whether name is that of an image. If so it gives the snapshot's index and term. */
bool snapshot_file_parse_name(const char *name, uint64_t *index, uint64_t *term);
/* These two fail if anything does not match its checksum. Checking takes little memory. */
bool snapshot_file_read(const char *dir, const char *name, struct stored_snapshot *out,
			struct error *error);
bool snapshot_file_check(const char *dir, const char *name, struct error *error);

/* Writes both files under names that mean nothing yet. It seals an image that has no seal. */
bool snapshot_file_draft(const char *dir, const struct stored_snapshot *snapshot,
			 struct reader image, struct error *error);
/* Gives the draft its name. Can be repeated. */
bool snapshot_file_publish(const char *dir, const struct stored_snapshot *snapshot,
			   struct error *error);
/* Frees the space of an open image that has lost its name, which can take seconds. Closes fd. */
void snapshot_file_release(int fd);
