#include "store/state/admitted.h"

#include "common/assert.h"
#include "store/state/state.h"

struct admission {
	uint64_t reasons;
	struct lifetime lifetime;
	struct index_link link;
};

static struct admission *find(const struct state *state, const char *nqn, uint64_t revision)
{
	INDEX_EACH_KEY (link, &state->admitted.by_nqn, key_str(nqn))
		if (lifetime_covers(&((struct admission *)link->item)->lifetime, revision))
			return link->item;
	return NULL;
}

/* Every page shows the CDC's own NQN, so admitting that would admit anyone. */
bool admitted_at(const struct state *state, const char *nqn, uint64_t revision)
{
	return state->old.anyone_admitted ||
	       (find(state, nqn, revision) && strcmp(nqn, state->nqn) != 0);
}

static void destroy(void *admitted, void *admission)
{
	index_remove(&((struct admitted *)admitted)->by_nqn,
		     &((struct admission *)admission)->link);
	free(admission);
}

static void tell(const struct state *state, const char *nqn)
{
	if (state->admitted.observer && !state->old.anyone_admitted)
		state->admitted.observer(state->admitted.context, nqn);
}

void admitted_add(struct state *state, const char *nqn)
{
	struct admission *it = find(state, nqn, state_next_revision(state));

	if (!nqn[0])
		return;
	if (!it) {
		it = mem_alloc(sizeof(*it));
		index_add(&state->admitted.by_nqn, &it->link, it, key_str(nqn));
		/* What is loaded has always been there. */
		if (state->admitted.observer)
			stage_create(state, &it->lifetime, destroy, &state->admitted, it);
		tell(state, nqn);
	}
	stage_keep(state, &it->reasons);
	it->reasons++;
}

void admitted_drop(struct state *state, const char *nqn)
{
	struct admission *it = find(state, nqn, state_next_revision(state));

	if (!nqn[0])
		return;
	ASSERT(it && it->reasons);
	stage_keep(state, &it->reasons);
	if (--it->reasons)
		return;
	tell(state, nqn);
	stage_retire(state, &it->lifetime, destroy, &state->admitted, it);
}

void admitted_changed(const struct state *state, size_t position, struct vec *nqns)
{
	struct vec changed = {0};

	if (!state->old.anyone_admitted)
		stage_objects(state, position, destroy, &changed);
	VEC_EACH (const struct admission *, it, &changed)
		vec_push(nqns, index_key(&it->link));
	vec_free(&changed);
}

void admitted_free(struct state *state)
{
	INDEX_EACH (link, &state->admitted.by_nqn)
		destroy(&state->admitted, link->item);
}
