/* A node's data directory: its lock, its identity and the cluster key. */
#pragma once

#include "common/file.h"
#include "common/secret.h"
#include "store/state/nodes.h"

#define DATADIR_STATE "state.db"
#define DATADIR_SEED "seed.db"
#define DATADIR_TOKEN "admin.token"
#define DATADIR_KEY "cluster.key"
#define CLUSTER_KEY_SIZE 257

/* How far the node has come. Each step can be repeated after a crash. */
enum node_stage {
	STAGE_FOUNDING, /* has yet to write the first Raft entry, or has given up founding */
	STAGE_JOINING,
	STAGE_RESTORING, /* these two have yet to apply COMMAND_RESUME */
	STAGE_RECOVERING,
	STAGE_MEMBER,
	STAGE_REMOVED,
};

/* What to do with a directory that holds no node yet. */
struct datadir_options {
	const char *path;
	const char *name; /* NULL: the stored one, or else the host name */
	bool bootstrap, join;
	const char *key_file, *backup_file;
	bool recover; /* opens a node that was removed, too */
};

struct datadir {
	const char *path;
	int lock;
	uint64_t id;
	char name[NODE_NAME_SIZE];
	enum node_stage stage;
	bool is_new_cluster; /* this start has founded it, and not from a backup */
	char key[CLUSTER_KEY_SIZE];
	char also_accepted[2][CLUSTER_KEY_SIZE]; /* while the key is being changed; else empty */
};

/* Locks the directory for the life of the process. Borrows given->path. */
bool datadir_open(struct datadir *dir, const struct datadir_options *given, struct error *error);
/* Whether the directory still has the node's identity. */
bool datadir_is_in_place(const struct datadir *dir);
bool datadir_set_stage(struct datadir *dir, enum node_stage stage, struct error *error);
bool datadir_set_key(struct datadir *dir, const char *key, struct error *error);
/* Both the present key and this one stay accepted, whatever is set, until they are forgotten. */
bool datadir_accept_key(struct datadir *dir, const char *key, struct error *error);
bool datadir_forget_keys(struct datadir *dir, struct error *error);
/* A new buffer of strings: the key to dial with, then the others. */
struct buf datadir_keys(const struct datadir *dir);
