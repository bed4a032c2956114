#include "store/state/level.h"

#include "common/text.h"
#include "store/sqlite/schema.h"

#define SUFFIX " level "
#define TEXT_OF(number) #number
#define VERSION_WITH(level) PACKAGE_VERSION SUFFIX TEXT_OF(level)

_Static_assert(LEVEL_MAX == SCHEMA_VERSION, "each level has one step of the schema");

static struct old_rules old_rules_of(unsigned level)
{
	bool first = level < 2, second = level < 3;

	return (struct old_rules){
		.claims_unjudged = first,
		.pages_unchecked = first,
		.quota_by_eid = first,
		.ncc_by_nqn = first,
		.expiry_unbounded = first,
		.ddc_leaves_empty = first,
		.ids_in_blocks = first,
		.audit_plain = first,
		.aliases_plain = first,
		.tokens_unscoped = first,
		.hosts_by_address = second,
		.agents_brief = second,
		.safeguards_off = second,
		.anyone_admitted = second,
		.guard_by_command = second,
		.effects_unforeseen = second,
		.aliases_copied = second,
		.whole_zones_affected = second,
		.bulk_unbounded = second,
		.audit_by_count = second,
		.previews_by_address = second,
		.editors_unknown = second,
		.tokens_by_date = second,
	};
}

void level_load(struct state *state)
{
	state->level = (unsigned)schema_version(&state->db);
	state->old = old_rules_of(state->level);
	settings_load(state);
}

const char *level_own_version(void)
{
	return VERSION_WITH(LEVEL_MAX);
}

unsigned level_of_version(const char *version)
{
	const char *suffix = strstr(version, SUFFIX);
	uint64_t level = 1;

	return suffix && text_to_u64(suffix + strlen(SUFFIX), UINT8_MAX, &level) ? (unsigned)level
										 : 1;
}

size_t level_version_len(const char *version)
{
	const char *suffix = strstr(version, SUFFIX);

	return suffix ? (size_t)(suffix - version) : strlen(version);
}

bool level_check_nodes(const struct nodes *nodes, unsigned level, struct outcome *outcome)
{
	struct buf names = {0};

	for (const struct node *node = nodes->slots; node < nodes->slots + NODE_SLOTS; node++)
		if (node->id && level_of_version(node->version) < level)
			buf_printf(&names, "%s%s", names.len ? ", " : "", node->name);
	bool ok = !names.len || REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_NEEDS_UPGRADE, NULL,
					  "this needs feature level %u; first upgrade cdcd on %s",
					  level, buf_text(&names));
	buf_free(&names);
	return ok;
}

bool level_require(const struct nodes *nodes, unsigned level, struct outcome *outcome)
{
	return nodes->state->level >= level ||
	       (level_check_nodes(nodes, level, outcome) &&
		REFUSE_AS(outcome, OUTCOME_CONFLICT, ERROR_NEEDS_UPGRADE, NULL,
			  "this needs feature level %u, which begins once every node is upgraded "
			  "and running",
			  level));
}
