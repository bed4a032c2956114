#include "api/inquiry/directory.h"

#include "store/views/hosts.h"
#include "store/zoning/aliases.h"

bool directory_is_literal(const struct model *model, const char *name)
{
	return hosts_is_known(&model->views, name) ||
	       index_first(&model->registry.by_nqn[ENTRY_SUBSYSTEM], key_str(name));
}

/* A zone that has the name as a member was written for something of that name. */
static bool is_free(const struct model *model, const char *name)
{
	struct error unused;

	return names_check(name, &unused) && !names_nqn(&model->names, name) &&
	       !directory_is_literal(model, name) &&
	       !index_first(&model->views.zones.by_nqn[ENTRY_HOST], key_str(name)) &&
	       !index_first(&model->views.zones.by_nqn[ENTRY_SUBSYSTEM], key_str(name));
}

static const char *text_at(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key));
}

/* The NQN that all members have, or NULL. A host with two addresses is two members. */
static const char *sole_nqn(const struct alias *alias)
{
	struct reader members = reader_of_buf(&alias->members);
	const char *nqn = NULL;

	for (struct member member; packed_next_member(&members, &member, NULL); nqn = member.nqn)
		if (!member.nqn[0] || (nqn && strcmp(nqn, member.nqn) != 0))
			return NULL;
	return nqn;
}

static void read_aliases(struct directory *directory)
{
	INDEX_EACH (link, &directory->model->zonedb.aliases) {
		const char *name = alias_name(link->item), *nqn = sole_nqn(link->item);

		fiber_yield();
		if (!nqn || !is_free(directory->model, name))
			continue;
		json_object_set_new(directory->claims, name, json_string(nqn));
		if (!text_at(directory->aliased, nqn) ||
		    strcmp(name, text_at(directory->aliased, nqn)) < 0)
			json_object_set_new(directory->aliased, nqn, json_string(name));
	}
}

/* An alias's name is an administrator's too, so no registrant can take it for another NQN. */
static void read_label(struct directory *directory, const struct record *record)
{
	char name[LABEL_MAX + 1];

	record_label(record, name);
	if (!name[0] || json_object_get(directory->symbolic, record->nqn) ||
	    !is_free(directory->model, name))
		return;

	const char *owner = text_at(directory->claims, name);
	bool agreed = owner && strcmp(owner, record->nqn) == 0;
	if (!agreed && aliases_find(&directory->model->zonedb, name))
		return;
	json_object_set_new(directory->symbolic, record->nqn, json_string(name));
	if (!agreed)
		json_object_set_new(directory->claims, name,
				    json_object_get(directory->claims, name)
					    ? json_null()
					    : json_string(record->nqn));
}

void directory_open(struct directory *directory, const struct model *model)
{
	*directory = (struct directory){model, json_object(), json_object(), json_object()};
	read_aliases(directory);
	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++) {
		LIST_EACH (node, &model->registry.entries[kind]) {
			read_label(directory, CONTAINER_OF(node, struct entry, order)->record);
			fiber_yield();
		}
	}
}

void directory_close(struct directory *directory)
{
	json_decref(directory->symbolic);
	json_decref(directory->aliased);
	json_decref(directory->claims);
}

static json_t *describe(const char *nqn, const char *name, const char *source)
{
	return json_pack("{ss ss ss}", "nqn", nqn, "name", name, "source", source);
}

json_t *directory_by_nqn(const struct directory *directory, const char *nqn)
{
	const char *given = names_of(&directory->model->names, nqn),
		   *symbolic = text_at(directory->symbolic, nqn),
		   *alias = text_at(directory->aliased, nqn);

	if (given)
		return describe(nqn, given, "admin");
	if (symbolic && text_at(directory->claims, symbolic))
		return describe(nqn, symbolic, "symbolic");
	return alias ? describe(nqn, alias, "alias") : NULL;
}

json_t *directory_by_name(const struct directory *directory, const char *name)
{
	const char *given = names_nqn(&directory->model->names, name),
		   *nqn = text_at(directory->claims, name);

	if (given)
		return describe(given, name, "admin");
	return nqn ? describe(nqn, name,
			      aliases_find(&directory->model->zonedb, name) ? "alias" : "symbolic")
		   : NULL;
}

static int order_texts(const void *a, const void *b)
{
	return strcmp(a, b);
}

void directory_nqns(const struct directory *directory, struct vec *nqns)
{
	const char *nqn;
	json_t *name;

	INDEX_EACH (link, &directory->model->names.by_nqn)
		vec_push(nqns, index_key(link));
	json_object_foreach (directory->symbolic, nqn, name)
		vec_push(nqns, nqn);
	json_object_foreach (directory->aliased, nqn, name)
		vec_push(nqns, nqn);
	fiber_yield();
	vec_sort_unique(nqns, order_texts);
}
