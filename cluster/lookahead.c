#include "cluster/lookahead.h"

#include "cluster/cluster.h"
#include "cluster/replica/batch.h"

/* Behind brief work a registration is answered as ever: when every page of this node shows it. */
#define BRIEF_MS 15

static void read_entry(struct cluster *cluster, const struct mail *mail)
{
	struct ahead *ahead = &cluster->lookahead.ahead;
	struct command command;
	struct batch batch;

	ahead->blind |= !batch_decode(&batch, reader_of_buf(&mail->data));
	for (struct batch_item item; batch_next_item(&batch.items, &item);) {
		ahead->blind |= !command_decode(&command, item.command);
		if (command.type != COMMAND_NOTHING && command.type != COMMAND_TICK)
			questions_note_write(cluster);
		if (item.session == cluster->proposals.session)
			proposals_committed(&cluster->proposals, item.sequence,
					    ahead_cannot_refuse(ahead, &cluster->model, &command));
		ahead_note(ahead, &command);
	}
}

void lookahead_begin(struct cluster *cluster)
{
	if (cluster->long_entry)
		read_entry(cluster, cluster->long_entry);
	cluster->lookahead.active = true;
	cluster->lookahead.since_ms = uv_now(cluster->loop);
	uv_async_send(&cluster->mailbox.wake);
}

void lookahead_advance(struct cluster *cluster)
{
	struct lookahead *it = &cluster->lookahead;

	if (!it->since_ms)
		return;
	for (const struct mail *mail;
	     it->active && (mail = mailbox_peek(&cluster->mailbox, it->last)); it->last = mail) {
		/* Nothing is known of the commands that a snapshot skips. */
		it->active = mail->type != MAIL_RESTORE;
		if (mail->type == MAIL_ENTRY)
			read_entry(cluster, mail);
	}
	if (uv_now(cluster->loop) - it->since_ms >= BRIEF_MS)
		proposals_assure(&cluster->proposals);
	else
		uv_async_send(&cluster->mailbox.wake);
}

void lookahead_end(struct cluster *cluster)
{
	ahead_free(&cluster->lookahead.ahead);
	cluster->lookahead = (struct lookahead){0};
}
