#include "cluster/consensus/mailbox.h"

void mailbox_init(struct mailbox *mailbox, uv_loop_t *loop, uv_async_cb arrived, void *owner)
{
	uv_async_init(loop, &mailbox->wake, arrived);
	mailbox->wake.data = owner;
	uv_mutex_init(&mailbox->lock);
	list_init(&mailbox->posted);
	list_init(&mailbox->taken);
}

void mailbox_post(struct mailbox *mailbox, enum mail_type type, uint64_t node, uint64_t number,
		  struct buf *data)
{
	struct mail *mail = mem_alloc(sizeof(*mail));

	*mail = (struct mail){.type = type, .node = node, .number = number};
	if (data)
		mail->data = buf_move(data);
	uv_mutex_lock(&mailbox->lock);
	list_append(&mailbox->posted, &mail->link);
	uv_mutex_unlock(&mailbox->lock);
	uv_async_send(&mailbox->wake);
}

static void collect(struct mailbox *mailbox)
{
	uv_mutex_lock(&mailbox->lock);
	list_splice(&mailbox->taken, &mailbox->posted);
	uv_mutex_unlock(&mailbox->lock);
}

const struct mail *mailbox_peek(struct mailbox *mailbox, const struct mail *after)
{
	const struct list *before = after ? &after->link : &mailbox->taken;

	if (before->next == &mailbox->taken)
		collect(mailbox);
	return before->next == &mailbox->taken ? NULL
					       : CONTAINER_OF(before->next, struct mail, link);
}

struct mail *mailbox_take(struct mailbox *mailbox)
{
	if (list_empty(&mailbox->taken))
		collect(mailbox);
	struct list *node = list_pop(&mailbox->taken);
	return node ? CONTAINER_OF(node, struct mail, link) : NULL;
}

void mail_free(struct mail *mail)
{
	buf_free(&mail->data);
	free(mail);
}
