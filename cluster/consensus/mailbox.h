/* A queue into a thread's loop. It is all that the service and consensus threads share. */
#pragma once

#include <uv.h>

#include "common/buf.h"
#include "common/list.h"

enum mail_type {
	/* To the consensus thread. */
	MAIL_PROPOSE,  /* data: items of a batch */
	MAIL_SUSPEND,  /* number: whether to stay off the disk and the network */
	MAIL_KEYS,     /* data: as from datadir_keys */
	MAIL_LEVEL,    /* number: the feature level */
	MAIL_HEALED,   /* the node has applied a command that it proposed in this run */
	MAIL_SNAPSHOT, /* one is due by the work since the last; number: even in a burst */
	MAIL_STOP,
	/* To the service thread. */
	MAIL_ENTRY,   /* number: its index; data: a committed batch */
	MAIL_RESTORE, /* data: a snapshot's image */
	MAIL_PIN,     /* a snapshot is to be taken of the state at this point */
	MAIL_STATUS,  /* data: a struct consensus_status */
	MAIL_JOINED,
	MAIL_REMOVED,
	/* Either way. node: the other node; number: the question's ticket. */
	MAIL_QUESTION, /* data: a topic and JSON */
	MAIL_ANSWER,   /* data: JSON, or nothing if the node is out of reach */
};

struct mail {
	enum mail_type type;
	uint64_t node, number;
	struct buf data;
	struct list link;
};

struct mailbox {
	uv_async_t wake; /* its data is the owner's */
	uv_mutex_t lock;
	struct list posted, taken;
};

/* arrived runs on the loop when there may be mail. */
void mailbox_init(struct mailbox *mailbox, uv_loop_t *loop, uv_async_cb arrived, void *owner);
/* From any thread. Takes data, which may be NULL. */
void mailbox_post(struct mailbox *mailbox, enum mail_type type, uint64_t node, uint64_t number,
		  struct buf *data);
/* For the owner: the oldest mail, which it must free, or NULL. */
struct mail *mailbox_take(struct mailbox *mailbox);
/* For the owner: the mail that follows another, or with NULL the oldest. It stays in the box. */
const struct mail *mailbox_peek(struct mailbox *mailbox, const struct mail *after);
void mail_free(struct mail *mail);
