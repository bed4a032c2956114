#include "cluster/secrets.h"

#include <unistd.h>

#include "common/log.h"
#include "store/access/rotation.h"
#include "store/access/tokens.h"

/* An operator makes this file. Being able to is the proof of being the machine's administrator. */
#define RESET_REQUEST "reset-admin-token"

static bool take_step(struct cluster *cluster, const char *key, enum rotation_step step)
{
	struct datadir *dir = &cluster->dir;
	struct error error;
	bool ok = step == ROTATION_ACCEPTS ? datadir_accept_key(dir, key, &error)
		  : step == ROTATION_USES  ? datadir_set_key(dir, key, &error)
					   : datadir_forget_keys(dir, &error);

	if (!ok) {
		log_error("cannot change the cluster key: %s", error.text);
		return false;
	}
	struct buf keys = datadir_keys(dir);
	mailbox_post(consensus_mailbox(cluster->consensus), MAIL_KEYS, 0, 0, &keys);
	return true;
}

static struct buf rotate(struct cluster *cluster, const char *key)
{
	unsigned next = rotation_step_of(&cluster->model.state, cluster->dir.id) + 1;

	for (size_t i = 0; i < cluster->status.member_count; i++)
		if (rotation_step_of(&cluster->model.state, cluster->status.members[i].id) + 1 <
		    next)
			return (struct buf){0};
	if (next != ROTATION_DONE && !take_step(cluster, key, next))
		return (struct buf){0};
	return rotation_step_command(key, cluster->dir.id, next);
}

static struct buf reset_token(struct cluster *cluster)
{
	char token[SECRET_TEXT_SIZE], path[PATH_MAX];
	struct error error;

	secret_generate(token);
	if (!file_write_line(file_path(path, cluster->dir.path, DATADIR_TOKEN), token, &error)) {
		log_error("%s", error.text);
		return (struct buf){0};
	}
	cluster->maintenance.resetting_token = true;
	return tokens_reset_command((struct actor){"cdcd", cluster->dir.name}, token);
}

struct buf secrets_advance(struct cluster *cluster)
{
	char key[SECRET_TEXT_SIZE];

	cluster->maintenance.resetting_token = false;
	if (faccessat(cluster->dir.lock, RESET_REQUEST, F_OK, 0) == 0)
		return reset_token(cluster);
	return rotation_key(&cluster->model.state, key) ? rotate(cluster, key) : (struct buf){0};
}

void secrets_reported(struct cluster *cluster)
{
	if (!cluster->maintenance.resetting_token)
		return;
	unlinkat(cluster->dir.lock, RESET_REQUEST, 0);
	log_warn("the token '" TOKEN_ADMIN "' was replaced; it is in %s/" DATADIR_TOKEN,
		 cluster->dir.path);
}
