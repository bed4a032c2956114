/* /v1/where-used: the aliases, zones, settings and keys that have an NQN, or the zones that have an
 * alias. */
#include <inttypes.h>

#include "api/http/submit.h"
#include "api/inquiry/handlers.h"
#include "store/zoneset/member_list.h"
#include "store/zoning/aliases.h"

struct search {
	struct model *model;
	const char *nqn, *alias;
	json_t *aliases; /* the names that stand for what is sought */
	json_t *items;
	uint64_t found, skipped, limit, mark;
};

/* Takes item. */
static void add(struct search *search, json_t *item)
{
	if (search->found++ >= search->skipped && json_array_size(search->items) < search->limit)
		json_array_append(search->items, item);
	json_decref(item);
}

static void search_aliases(struct search *search)
{
	struct vec aliases = {0};

	aliases_sorted(&search->model->zonedb, &aliases);
	VEC_EACH (const struct alias *, alias, &aliases) {
		if (member_list_has_nqn(reader_of_buf(&alias->block->members), search->nqn)) {
			json_object_set_new(search->aliases, alias_name(alias), json_true());
			add(search,
			    json_pack("{ss ss}", "kind", "alias", "name", alias_name(alias)));
		}
		fiber_yield();
	}
	vec_free(&aliases);
}

static bool has_sought(const struct search *search, const struct span *span)
{
	if (search->alias)
		return strcmp(span->alias, search->alias) == 0;
	if (block_mark(span->block, search->mark))
		span->block->note = member_list_has_nqn(span->members, search->nqn);
	return span->block->note;
}

static void search_zone(struct search *search, const struct group *group, enum zone_db db,
			const struct stored_zone *zone)
{
	struct reader members = stored_zone_open(zone).members;
	bool direct = search->nqn && member_list_has_nqn(members, search->nqn);
	const char *through = NULL;

	for (struct member member;
	     db == ZONE_DB_CONFIG && !through && packed_next_member(&members, &member, NULL);)
		if (member.type == MEMBER_ALIAS && json_object_get(search->aliases, member.nqn))
			through = member.nqn;
	for (struct span span = spans_of(zone); !through && span_next(&span);)
		if (span.block && has_sought(search, &span))
			through = span.alias;
	if (direct || through)
		add(search, json_pack("{ss ss ss ss sb ss*}", "kind", "zone", "name",
				      stored_zone_name(zone), "group", group->name, "originator",
				      group->originator, "active", db == ZONE_DB_ACTIVE, "alias",
				      search->nqn ? through : NULL));
	fiber_yield();
}

static void search_groups(struct search *search)
{
	struct vec groups = {0};

	zonedb_sorted(&search->model->zonedb, &groups);
	VEC_EACH (const struct group *, group, &groups) {
		if (search->nqn && strcmp(group->originator, search->nqn) == 0)
			add(search, json_pack("{ss ss ss}", "kind", "zonegroup", "name",
					      group->name, "originator", group->originator));
		for (enum zone_db db = 0; db < ZONE_DBS; db++)
			VEC_EACH (const struct stored_zone *, zone,
				  zoneset_order(&group->zones[db]))
				search_zone(search, group, db, zone);
	}
	vec_free(&groups);
}

static void search_access(struct search *search)
{
	const char *name;
	json_t *value;

	json_object_foreach (search->model->state.settings.document, name, value)
		if (strstr(name, "_nqns") && settings_lists(value, search->nqn))
			add(search, json_pack("{ss ss}", "kind", "setting", "name", name));
	if (credentials_find(&search->model->credentials, search->nqn))
		add(search, json_pack("{ss ss}", "kind", "credentials", "name", search->nqn));
}

static void answer(void *context, const struct outcome *unused)
{
	struct http_request *request = context;
	struct search search = {request_model(request), request_query(request, "nqn"),
				request_query(request, "alias")};

	if (!search.nqn == !search.alias || !(search.nqn ? search.nqn : search.alias)[0]) {
		request_fail(request, MHD_HTTP_BAD_REQUEST, "give either nqn or alias");
		return;
	}
	if (!request_limit(request, &search.limit) ||
	    !request_number(request, "cursor", 0, INT64_MAX, &search.skipped))
		return;
	search.aliases = json_object();
	search.items = json_array();
	search.mark = block_new_mark();
	if (search.alias)
		json_object_set_new(search.aliases, search.alias, json_true());
	else
		search_aliases(&search);
	search_groups(&search);
	if (search.nqn)
		search_access(&search);
	json_decref(search.aliases);

	uint64_t end = search.skipped + search.limit;
	request_reply_list(request, search.items,
			   search.found > end ? json_sprintf("%" PRIu64, end) : NULL);
}

void where_used_get(struct http_request *request)
{
	submit_inquiry(request, answer);
}
