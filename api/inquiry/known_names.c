#include "api/inquiry/known_names.h"

#include "common/text_fold.h"
#include "store/views/hosts.h"
#include "store/zoning/aliases.h"

bool known_names_is_literal(const struct model *model, const char *name)
{
	return hosts_is_known(&model->views, name) ||
	       index_first(&model->registry.by_nqn[ENTRY_SUBSYSTEM], key_str(name));
}

/* A name that a zone has in place of an NQN is not free: the zone would seem to mean another. */
static bool is_free(const struct model *model, const char *name)
{
	struct error unused;

	return names_check(name, &unused) && !names_lookalike(&model->names, name, "") &&
	       !known_names_is_literal(model, name) &&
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
	struct reader members = reader_of_buf(&alias->block->members);
	const char *nqn = NULL;

	for (struct member member; packed_next_member(&members, &member, NULL); nqn = member.nqn)
		if (!member.nqn[0] || (nqn && strcmp(nqn, member.nqn) != 0))
			return NULL;
	return nqn;
}

static void read_aliases(struct known_names *known)
{
	INDEX_EACH (link, &known->model->zonedb.aliases) {
		const char *name = alias_name(link->item), *nqn = sole_nqn(link->item);

		fiber_yield();
		if (!nqn || !is_free(known->model, name))
			continue;
		json_object_set_new(known->claims, name, json_string(nqn));
		if (!text_at(known->aliased, nqn) || strcmp(name, text_at(known->aliased, nqn)) < 0)
			json_object_set_new(known->aliased, nqn, json_string(name));
	}
}

/* An administrator chose each alias's name, so a registrant cannot claim it for another NQN. */
static void read_label(struct known_names *known, const struct record *record)
{
	char name[LABEL_MAX + 1];

	record_label(record, name);
	if (!name[0] || json_object_get(known->symbolic, record->nqn) ||
	    !is_free(known->model, name))
		return;

	const char *owner = text_at(known->claims, name);
	bool agreed = owner && strcmp(owner, record->nqn) == 0;
	if (!agreed && aliases_find(&known->model->zonedb, name))
		return;
	json_object_set_new(known->symbolic, record->nqn, json_string(name));
	if (!agreed)
		json_object_set_new(known->claims, name,
				    json_object_get(known->claims, name)
					    ? json_null()
					    : json_string(record->nqn));
}

void known_names_open_aliases(struct known_names *known, const struct model *model)
{
	*known = (struct known_names){model, json_object(), json_object(), json_object()};
	read_aliases(known);
}

void known_names_open(struct known_names *known, const struct model *model)
{
	known_names_open_aliases(known, model);
	for (enum entry_kind kind = 0; kind < ENTRY_KINDS; kind++) {
		LIST_EACH (node, &model->registry.entries[kind]) {
			read_label(known, CONTAINER_OF(node, struct entry, order)->record);
			fiber_yield();
		}
	}
}

void known_names_close(struct known_names *known)
{
	json_decref(known->symbolic);
	json_decref(known->aliased);
	json_decref(known->claims);
}

static json_t *describe(const char *nqn, const char *name, const char *source)
{
	return json_pack("{ss ss ss}", "nqn", nqn, "name", name, "source", source);
}

json_t *known_names_by_nqn(const struct known_names *known, const char *nqn)
{
	const char *given = names_of(&known->model->names, nqn),
		   *symbolic = text_at(known->symbolic, nqn), *alias = text_at(known->aliased, nqn);

	if (given)
		return describe(nqn, given, "admin");
	if (symbolic && text_at(known->claims, symbolic))
		return describe(nqn, symbolic, "symbolic");
	return alias ? describe(nqn, alias, "alias") : NULL;
}

static json_t *by_exact_name(const struct known_names *known, const char *name)
{
	const char *given = names_nqn(&known->model->names, name),
		   *nqn = text_at(known->claims, name);

	if (given)
		return describe(given, name, "admin");
	return nqn ? describe(nqn, name,
			      aliases_find(&known->model->zonedb, name) ? "alias" : "symbolic")
		   : NULL;
}

/* The one known name that a person would take for that one, or NULL. */
static const char *spelling_of(const struct known_names *known, const char *name)
{
	const struct names *names = &known->model->names;
	const char *nqn = names_lookalike(names, name, ""), *found = NULL, *other;
	size_t count = 0;
	json_t *unused;

	if (nqn)
		return names_lookalike(names, name, nqn) ? NULL : names_of(names, nqn);

	char *folded = text_fold(name);
	json_object_foreach (known->claims, other, unused)
		if (text_fold_is(other, folded) && !count++)
			found = other;
	free(folded);
	return count == 1 ? found : NULL;
}

json_t *known_names_by_name(const struct known_names *known, const char *name)
{
	json_t *item = by_exact_name(known, name);
	const char *spelling = item || known_names_is_literal(known->model, name)
				       ? NULL
				       : spelling_of(known, name);

	return spelling ? by_exact_name(known, spelling) : item;
}

void known_names_nqns(const struct known_names *known, struct vec *nqns)
{
	const char *nqn;
	json_t *name;

	INDEX_EACH (link, &known->model->names.by_nqn)
		vec_push(nqns, index_key(link));
	json_object_foreach (known->symbolic, nqn, name)
		vec_push(nqns, nqn);
	json_object_foreach (known->aliased, nqn, name)
		vec_push(nqns, nqn);
	fiber_yield();
	vec_sort_unique(nqns, vec_order_texts);
}
