#include "cluster/query.h"

#include "cluster/cluster.h"

struct inquiry {
	struct list entry;
	uint64_t ticket, deadline_ms;
	uint64_t awaited[MEMBERS_MAX]; /* nodes */
	size_t missing;
	json_t *answers;
	query_done done;
	void *context;
};

void query_init(struct cluster *cluster)
{
	list_init(&cluster->queries.open);
	/* An answer to an earlier run of this node must not match. */
	cluster->queries.last_ticket = secret_random_id();
}

void query_serve(struct cluster *cluster, enum topic topic, query_handler handler, void *context)
{
	cluster->queries.topics[topic].handler = handler;
	cluster->queries.topics[topic].context = context;
}

void query_answer(struct cluster *cluster, struct asker asker, json_t *answer)
{
	struct buf text = {0};

	if (answer)
		json_write(&text, answer);
	json_decref(answer);
	mailbox_post(consensus_mailbox(cluster->consensus), MAIL_ANSWER, asker.node, asker.ticket,
		     &text);
}

void query_nodes(struct cluster *cluster, uint64_t node, enum topic topic, const json_t *question,
		 uint64_t timeout_ms, query_done done, void *context)
{
	struct inquiry *inquiry = mem_alloc(sizeof(*inquiry));

	*inquiry = (struct inquiry){.ticket = ++cluster->queries.last_ticket,
				    .answers = json_object(),
				    .done = done,
				    .context = context};
	list_append(&cluster->queries.open, &inquiry->entry);
	for (size_t i = 0; i < cluster->status.member_count; i++) {
		const struct member_status *member = &cluster->status.members[i];
		struct buf bytes = {0};

		if (node && member->id != node)
			continue;
		json_object_set_new(inquiry->answers, member->address.name, json_null());
		inquiry->awaited[inquiry->missing++] = member->id;
		inquiry->deadline_ms = uv_now(cluster->loop) + timeout_ms;
		buf_u8(&bytes, (uint8_t)topic);
		if (question)
			json_write(&bytes, question);
		mailbox_post(consensus_mailbox(cluster->consensus), MAIL_QUESTION, member->id,
			     inquiry->ticket, &bytes);
	}
}

static void conclude(struct inquiry *inquiry)
{
	list_remove(&inquiry->entry);
	inquiry->done(inquiry->context, inquiry->answers);
	json_decref(inquiry->answers);
	free(inquiry);
}

static json_t *parse(struct reader text)
{
	return json_loadb((const char *)text.at, text.left, 0, NULL);
}

static void take_answer(struct cluster *cluster, const struct mail *mail)
{
	const struct member_status *member = cluster_member(cluster, mail->node);

	LIST_EACH (node, &cluster->queries.open) {
		struct inquiry *inquiry = CONTAINER_OF(node, struct inquiry, entry);

		if (inquiry->ticket != mail->number)
			continue;
		json_t *answer = parse(reader_of(mail->data.data, mail->data.len));
		if (member && answer)
			json_object_set(inquiry->answers, member->address.name, answer);
		json_decref(answer);
		for (size_t i = 0; i < inquiry->missing; i++)
			if (inquiry->awaited[i] == mail->node)
				inquiry->awaited[i] = inquiry->awaited[--inquiry->missing];
		if (inquiry->missing == 0)
			conclude(inquiry);
		return;
	}
}

void query_take_mail(struct cluster *cluster, const struct mail *mail)
{
	struct reader in = reader_of(mail->data.data, mail->data.len);
	struct asker asker = {mail->node, mail->number};

	if (mail->type == MAIL_ANSWER) {
		take_answer(cluster, mail);
		return;
	}
	uint8_t topic = reader_u8(&in);
	json_t *question = parse(in);
	if (topic < TOPICS && cluster->queries.topics[topic].handler)
		cluster->queries.topics[topic].handler(cluster->queries.topics[topic].context,
						       asker, question);
	else
		query_answer(cluster, asker, NULL);
	json_decref(question);
}

void query_lose_link(struct cluster *cluster, uint64_t id)
{
	LIST_EACH (node, &cluster->queries.open) {
		struct inquiry *inquiry = CONTAINER_OF(node, struct inquiry, entry);

		for (size_t i = 0; i < inquiry->missing; i++)
			if (inquiry->awaited[i] == id)
				inquiry->awaited[i] = inquiry->awaited[--inquiry->missing];
		if (inquiry->missing == 0)
			inquiry->deadline_ms = 0;
	}
}

void query_expire(struct cluster *cluster, uint64_t now)
{
	struct list due;

	list_init(&due);
	LIST_EACH (node, &cluster->queries.open) {
		if (CONTAINER_OF(node, struct inquiry, entry)->deadline_ms <= now) {
			list_remove(node);
			list_append(&due, node);
		}
	}
	for (struct list *node; (node = list_pop(&due));)
		conclude(CONTAINER_OF(node, struct inquiry, entry));
}
