#include "store/state/nodes.h"

#include "common/text.h"
#include "store/state/audit.h"

#define TLS_PREFIX "tls:"
#define FIRST_BLOCKS 6
/* Growth leaves these, so that a node can still join a busy cluster. */
#define SPARE_BLOCKS 2

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

bool node_check_name(const char *name, struct error *error)
{
	size_t len = strlen(name);

	if (len == 0 || len >= NODE_NAME_SIZE || strspn(name, NAME_CHARACTERS) != len)
		return FAIL(error, "a node's name is 1 to %d letters, digits, '.', '_' or '-'",
			    NODE_NAME_SIZE - 1);
	return true;
}

struct node *nodes_find(struct nodes *nodes, uint64_t id)
{
	for (size_t i = 0; i < NODE_SLOTS; i++)
		if (nodes->slots[i].id == id)
			return &nodes->slots[i];
	return NULL;
}

size_t nodes_count(const struct nodes *nodes)
{
	size_t count = 0;

	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		count += nodes->slots[slot].id != 0;
	return count;
}

uint16_t nodes_bit(struct nodes *nodes, uint64_t id)
{
	const struct node *node = id ? nodes_find(nodes, id) : NULL;

	return node ? (uint16_t)(1U << (node - nodes->slots)) : 0;
}

bool nodes_listen_at(const struct nodes *nodes, const struct endpoint *endpoint)
{
	for (size_t slot = 0; slot < NODE_SLOTS; slot++)
		for (size_t i = 0; i < nodes->slots[slot].listener_count; i++)
			if (endpoint_equal(&nodes->slots[slot].listeners[i], endpoint))
				return true;
	return false;
}

static uint64_t free_blocks(const struct nodes *nodes)
{
	uint64_t taken = 0;

	for (size_t i = 0; i < NODE_SLOTS; i++)
		taken |= nodes->slots[i].cntlid_blocks;
	return ~taken;
}

static uint64_t lowest_bits(uint64_t bits, int count)
{
	uint64_t rest = bits;

	while (count-- > 0)
		rest &= rest - 1;
	return bits ^ rest;
}

static void write_listeners(struct buf *out, const struct node *node)
{
	char text[ENDPOINT_TEXT_SIZE];

	for (size_t i = 0; i < node->listener_count; i++)
		buf_printf(out, "%s%s%s", i ? " " : "", node->tls_only >> i & 1 ? TLS_PREFIX : "",
			   endpoint_format(&node->listeners[i], text));
}

static void read_listeners(struct node *node, const char *text)
{
	char *copy = mem_strdup(text), *rest = copy;
	struct error unused;

	node->listener_count = node->tls_only = 0;
	while (rest && node->listener_count < NODE_LISTENERS_MAX) {
		const char *word = strsep(&rest, " ");
		bool tls = strncmp(word, TLS_PREFIX, strlen(TLS_PREFIX)) == 0;

		if (endpoint_parse(&node->listeners[node->listener_count],
				   word + tls * strlen(TLS_PREFIX), &unused))
			node->tls_only |= (uint64_t)tls << node->listener_count++;
	}
	free(copy);
}

static void save(struct nodes *nodes, const struct node *node)
{
	struct buf listeners = {0};

	write_listeners(&listeners, node);
	STATE_WRITE(nodes->state, "REPLACE INTO nodes VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
		    DB_INT(node->id), DB_INT(node - nodes->slots), DB_TEXT(node->name),
		    DB_TEXT(node->api), DB_TEXT(node->version), DB_TEXT(buf_text(&listeners)),
		    DB_INT(node->cntlid_blocks), DB_INT(node->available));
	buf_free(&listeners);
}

void nodes_load(struct nodes *nodes)
{
	sqlite3_stmt *rows = db_query(&nodes->state->db, "SELECT * FROM nodes", NULL);

	while (db_next(rows)) {
		struct node *node = &nodes->slots[db_int(rows, 1) % NODE_SLOTS];

		node->id = db_int(rows, 0);
		text_copy(node->name, sizeof(node->name), db_text(rows, 2));
		text_copy(node->api, sizeof(node->api), db_text(rows, 3));
		text_copy(node->version, sizeof(node->version), db_text(rows, 4));
		read_listeners(node, db_text(rows, 5));
		node->cntlid_blocks = db_int(rows, 6);
		node->available = db_int(rows, 7);
	}
}

struct buf nodes_announce_command(const struct node *node)
{
	struct buf out = command_begin(COMMAND_NODE_ANNOUNCE, ACTOR_SELF);

	buf_u64(&out, node->id);
	buf_str(&out, node->name);
	buf_str(&out, node->api);
	buf_str(&out, node->version);
	write_listeners(&out, node);
	buf_u8(&out, 0);
	return out;
}

static bool same_listeners(const struct node *a, const struct node *b)
{
	for (size_t i = 0; i < a->listener_count && i < b->listener_count; i++)
		if (!endpoint_equal(&a->listeners[i], &b->listeners[i]))
			return false;
	return a->listener_count == b->listener_count && a->tls_only == b->tls_only;
}

bool nodes_apply_announce(struct nodes *nodes, struct command *command, struct outcome *outcome)
{
	struct node told = {.id = reader_u64(&command->body), .available = true};

	text_copy(told.name, sizeof(told.name), reader_str(&command->body));
	text_copy(told.api, sizeof(told.api), reader_str(&command->body));
	text_copy(told.version, sizeof(told.version), reader_str(&command->body));
	read_listeners(&told, reader_str(&command->body));
	command->body.failed |= told.id == 0;
	if (!command_complete(command, outcome))
		return false;

	struct node *node = nodes_find(nodes, told.id);
	if (!node && !(node = nodes_find(nodes, 0)))
		return REFUSE(outcome, OUTCOME_FULL, "the cluster has too many nodes");
	if (!same_listeners(node, &told))
		state_stamp_everyone(nodes->state, LOG_DISCOVERY);
	audit_write(nodes->state, command->actor, node->id ? "node.start" : "node.join", told.name,
		    "version %s", told.version);
	told.cntlid_blocks = lowest_bits(node->cntlid_blocks, FIRST_BLOCKS);
	told.cntlid_blocks |= lowest_bits(free_blocks(nodes),
					  FIRST_BLOCKS - __builtin_popcountll(told.cntlid_blocks));
	*node = told;
	save(nodes, node);
	return true;
}

struct buf nodes_command(enum command_type type, struct actor actor, uint64_t id)
{
	struct buf out = command_begin(type, actor);

	buf_u64(&out, id);
	return out;
}

struct node *nodes_read(struct nodes *nodes, struct command *command, struct outcome *outcome)
{
	uint64_t id = reader_u64(&command->body);
	struct node *node = id ? nodes_find(nodes, id) : NULL;

	if (!command_complete(command, outcome))
		return NULL;
	if (!node)
		(void)REFUSE(outcome, OUTCOME_NOT_FOUND, "no such node");
	return node;
}

bool nodes_grow(struct nodes *nodes, struct node *node, struct outcome *outcome)
{
	if (__builtin_popcountll(free_blocks(nodes)) <= SPARE_BLOCKS)
		return REFUSE(outcome, OUTCOME_FULL, "every controller id is leased");
	node->cntlid_blocks |= lowest_bits(free_blocks(nodes), 1);
	save(nodes, node);
	return true;
}

void nodes_set_available(struct nodes *nodes, struct node *node, bool available)
{
	node->available = available;
	save(nodes, node);
}

void nodes_remove(struct nodes *nodes, struct node *node, struct actor actor)
{
	audit_write(nodes->state, actor, "node.remove", node->name, "%s", "");
	STATE_WRITE(nodes->state, "DELETE FROM nodes WHERE id = ?", DB_INT(node->id));
	*node = (struct node){0};
	state_stamp_everyone(nodes->state, LOG_DISCOVERY);
}
