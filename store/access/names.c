#include "store/access/names.h"

#include <strings.h>

#include "common/near_miss.h"
#include "common/text.h"
#include "common/text_check.h"
#include "common/text_fold.h"
#include "store/state/audit.h"

#define NAMES_MAX 500000

bool names_check(const char *name, struct error *error)
{
	size_t len = strlen(name);

	if (len == 0 || len > NAME_BYTES_MAX || !text_is_clean(name))
		return FAIL(error, "must be 1 to %d bytes of text", NAME_BYTES_MAX);
	if (name[0] == ' ' || name[len - 1] == ' ' || strpbrk(name, ",=") ||
	    near_miss_has_invisible(name))
		return FAIL(error, "must have no comma, no =, no invisible character, and no space "
				   "at either end");
	return strncasecmp(name, "nqn.", 4) != 0 || FAIL(error, "must not look like an NQN");
}

const char *names_of(const struct names *names, const char *nqn)
{
	const struct name *it = index_find(&names->by_nqn, key_str(nqn));

	return it ? index_key(&it->by_name) : NULL;
}

const char *names_nqn(const struct names *names, const char *name)
{
	const struct name *it = index_find(&names->by_name, key_str(name));

	return it ? index_key(&it->by_nqn) : NULL;
}

const char *names_lookalike(const struct names *names, const char *name, const char *but)
{
	char *folded = text_fold(name);
	const char *found = NULL;

	INDEX_EACH_KEY (link, &names->by_folded, key_str(folded))
		if (strcmp(index_key(&((const struct name *)link->item)->by_nqn), but) != 0)
			found = index_key(&((const struct name *)link->item)->by_nqn);
	free(folded);
	return found;
}

static void destroy(struct names *names, struct name *it)
{
	index_remove(&names->by_nqn, &it->by_nqn);
	index_remove(&names->by_name, &it->by_name);
	index_remove(&names->by_folded, &it->by_folded);
	free(it);
}

static void set(struct names *names, const char *nqn, const char *name)
{
	struct name *it = index_find(&names->by_nqn, key_str(nqn));

	if (it)
		destroy(names, it);
	if (!name[0])
		return;
	it = mem_alloc(sizeof(*it));
	index_add(&names->by_nqn, &it->by_nqn, it, key_str(nqn));
	index_add(&names->by_name, &it->by_name, it, key_str(name));

	char *folded = text_fold(name);
	index_add(&names->by_folded, &it->by_folded, it, key_str(folded));
	free(folded);
}

struct earlier_name {
	char nqn[NQN_SIZE], name[NAME_BYTES_MAX + 1];
};

static void forget_earlier(void *unused, void *earlier)
{
	free(earlier);
}

static void restore_earlier(void *names, void *object)
{
	struct earlier_name *earlier = object;

	set(names, earlier->nqn, earlier->name);
	free(earlier);
}

static void change(struct names *names, const char *nqn, const char *was, const char *name)
{
	struct earlier_name *earlier = mem_alloc(sizeof(*earlier));

	text_copy(earlier->nqn, sizeof(earlier->nqn), nqn);
	text_copy(earlier->name, sizeof(earlier->name), was);
	set(names, nqn, name);
	stage_add(names->state, forget_earlier, restore_earlier, names, earlier);
	if (name[0])
		STATE_WRITE(names->state, "REPLACE INTO names VALUES (?, ?)", DB_TEXT(nqn),
			    DB_TEXT(name));
	else
		STATE_WRITE(names->state, "DELETE FROM names WHERE nqn = ?", DB_TEXT(nqn));
}

void names_move(struct names *names, const char *from, const char *to)
{
	const char *own = names_of(names, to);
	char name[NAME_BYTES_MAX + 1];

	text_copy(name, sizeof(name), names_of(names, from));
	change(names, from, name, "");
	change(names, to, own ? own : "", name);
}

struct buf names_command(struct actor actor, const char *nqn, const char *name)
{
	struct buf out = command_begin(COMMAND_NAME, actor);

	buf_str(&out, nqn);
	buf_str(&out, name);
	return out;
}

bool names_apply(struct names *names, struct command *command, struct outcome *outcome)
{
	const char *nqn = reader_str(&command->body), *name = reader_str(&command->body);
	const char *was = names_of(names, nqn), *owner = names_nqn(names, name);

	if (!command_complete(command, outcome))
		return false;
	if (strlen(nqn) > NQN_MAX || strlen(name) > NAME_BYTES_MAX)
		return REFUSE(outcome, OUTCOME_INVALID, "malformed command");
	if (!was && !name[0])
		return REFUSE(outcome, OUTCOME_NOT_FOUND, "no administrator has named %s", nqn);
	if (owner)
		return strcmp(owner, nqn) == 0 || REFUSE_AT(outcome, OUTCOME_CONFLICT, "name",
							    "'%s' is taken by %s", name, owner);
	if (!was && names->by_nqn.len >= NAMES_MAX)
		return REFUSE(outcome, OUTCOME_FULL, "there are at most %d names", NAMES_MAX);
	audit_write(names->state, command->actor, name[0] ? "name.set" : "name.delete", nqn,
		    "%s%s%s%s", name, name[0] && was ? "; " : "", was ? "was " : "",
		    was ? was : "");
	outcome->created = !was;
	change(names, nqn, was ? was : "", name);
	return true;
}

void names_load(struct names *names)
{
	sqlite3_stmt *rows = db_query(&names->state->db, "SELECT nqn, name FROM names", NULL);

	while (db_next(rows))
		set(names, db_text(rows, 0), db_text(rows, 1));
}

void names_free(struct names *names)
{
	INDEX_EACH (link, &names->by_nqn)
		destroy(names, link->item);
}
