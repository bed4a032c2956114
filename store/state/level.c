#include "store/state/level.h"

#include "common/text.h"
#include "store/sqlite/schema.h"
#include "store/state/audit.h"

_Static_assert(LEVEL_MAX == SCHEMA_VERSION, "each level has one step of the schema");

unsigned level_of_version(const char *version)
{
	const char *suffix = strstr(version, LEVEL_SUFFIX);
	uint64_t level = 1;

	return suffix && text_to_u64(suffix + strlen(LEVEL_SUFFIX), UINT8_MAX, &level)
		       ? (unsigned)level
		       : 1;
}

size_t level_version_len(const char *version)
{
	const char *suffix = strstr(version, LEVEL_SUFFIX);

	return suffix ? (size_t)(suffix - version) : strlen(version);
}

static bool all_nodes_follow(const struct nodes *nodes, unsigned level, const char *what,
			     struct outcome *outcome)
{
	struct buf names = {0};

	for (const struct node *node = nodes->slots; node < nodes->slots + NODE_SLOTS; node++)
		if (node->id && level_of_version(node->version) < level)
			buf_printf(&names, "%s%s", names.len ? ", " : "", node->name);
	bool ok = !names.len || REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_NEEDS_UPGRADE, what,
					  "needs feature level %u; first upgrade cdcd on %s", level,
					  buf_text(&names));
	buf_free(&names);
	return ok;
}

bool level_require(const struct nodes *nodes, unsigned level, const char *what,
		   struct outcome *outcome)
{
	if (nodes->state->level >= level)
		return true;
	return all_nodes_follow(nodes, level, what, outcome) &&
	       REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_NEEDS_UPGRADE, what,
			 "needs feature level %u, which begins once every node is upgraded and "
			 "running",
			 level);
}

struct buf level_raise_command(unsigned level)
{
	struct buf out = command_begin(COMMAND_RAISE_LEVEL, ACTOR_SELF);

	buf_u8(&out, (uint8_t)level);
	return out;
}

bool level_apply_raise(struct nodes *nodes, struct command *command, struct outcome *outcome)
{
	unsigned level = reader_u8(&command->body);

	if (!command_complete(command, outcome))
		return false;
	if (level != nodes->state->level + 1 || level > LEVEL_MAX)
		return REFUSE(outcome, OUTCOME_CONFLICT, "the feature level is %u",
			      nodes->state->level);
	if (!all_nodes_follow(nodes, level, "the cluster", outcome))
		return false;
	schema_upgrade(&nodes->state->db, level);
	nodes->state->level = level;
	settings_free(&nodes->state->settings);
	settings_load(nodes->state);
	settings_save(nodes->state);
	audit_write(nodes->state, command->actor, "cluster.level", nodes->state->nqn,
		    "feature level %u", level);
	return true;
}
