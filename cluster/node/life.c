#include "cluster/node/life.h"

#include "common/assert.h"

#define TO(life) (1U << (life))
#define LEAVING (TO(LIFE_REMOVED) | TO(LIFE_ABANDONED))

static const unsigned moves[LIVES] = {
	[LIFE_STARTING] = TO(LIFE_ALONE) | TO(LIFE_CAUGHT_UP) | TO(LIFE_QUITTING) | LEAVING,
	[LIFE_ALONE] = TO(LIFE_CAUGHT_UP) | TO(LIFE_QUITTING) | LEAVING,
	[LIFE_CAUGHT_UP] = TO(LIFE_STOPPING) | LEAVING,
	[LIFE_STOPPING] = TO(LIFE_REMOVED),
	[LIFE_QUITTING] = TO(LIFE_REMOVED),
};

bool life_may_move(enum life from, enum life to)
{
	return moves[from] & TO(to);
}

void life_move(enum life *life, enum life to)
{
	ASSERT(life_may_move(*life, to));
	*life = to;
}

void life_stop(enum life *life)
{
	if (!life_is_ending(*life))
		life_move(life, life_has_caught_up(*life) ? LIFE_STOPPING : LIFE_QUITTING);
}
