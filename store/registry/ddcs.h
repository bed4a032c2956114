/*
 * The DDCs that the CDC pulls from. One node owns each, and only its results are taken: the epoch
 * changes with the owner. How a pull is going is the owner's business, and not recorded here.
 */
#pragma once

#include "store/registry/registry.h"
#include "store/state/nodes.h"

enum ddc_origin {
	ORIGIN_ADMIN = 1,
	ORIGIN_KICKSTART = 2,
	ORIGIN_MDNS = 3,
	ORIGIN_REFERRAL = 4
};
extern const struct json_word ddc_origins[];

enum ddc_flag {
	DDC_PORT_LOCAL = 1 << 0,
	DDC_REGISTER_HOSTS = 1 << 1,
	DDC_HEADER_DIGEST = 1 << 2,
	DDC_DATA_DIGEST = 1 << 3,
	DDC_TLS = 1 << 4,
	DDC_TLS_V0 = 1 << 5, /* the first form of the identity */
	DDC_FOLLOW_REFERRALS = 1 << 6,
};

/* The names of those flags. */
extern const struct json_word ddc_switches[];

#define DDC_POLL_SECONDS_DEFAULT 30

/* What an administrator can choose. */
struct ddc_target {
	struct endpoint endpoint;
	char subnqn[NQN_SIZE]; /* to connect to; "" for the well-known NQN */
	uint32_t flags, poll_seconds;
};

/* What a DDC's log is known to list, whichever of its ports gave it. */
enum log_scope {
	SCOPE_PORT,	  /* nothing beyond that port */
	SCOPE_SUBSYSTEMS, /* every subsystem, but at addresses that depend on the port */
	SCOPE_PATHS
};

/* What an owner has found out, for the next one. */
struct ddc_profile {
	uint8_t scope;	      /* a log_scope */
	uint8_t resend[LOGS]; /* for each log that it wants again when it changes: LSP + 1 */
	uint32_t quirks;      /* in the puller's own terms */
};

struct ddc {
	uint64_t id;
	struct ddc_target target;
	enum ddc_origin origin;
	struct ip sender; /* who asked for it, if not an administrator */
	uint64_t owner, epoch;
	uint64_t requests; /* rises whenever another pull is asked for */
	bool leaving;	   /* see ddc_leaves_empty in store/state/old_rules.h */
	bool connected;
	char nqn[NQN_SIZE]; /* its unique NQN, if it has one */
	uint64_t parent;    /* the DDC whose referral led to it, or 0 */
	struct ddc_profile profile;
	char admitted[NQN_SIZE]; /* the name that it has admitted, or "" */

	struct lifetime lifetime;
	struct ddc *earlier; /* what it was before the staged change */
	struct index_link by_id, by_endpoint;
};

/* While a change is staged, the indexes also hold what is not in force. */
struct ddcs {
	struct state *state;
	struct registry *registry;
	struct nodes *nodes;
	uint64_t count;
	struct index by_id, by_endpoint; /* the first in the order of ids */
};

/* The DDC as it is in force, or NULL. */
const struct ddc *ddcs_find(const struct ddcs *ddcs, uint64_t id);
/* The owner of its entries: its NQN, or else a name that no registrant can claim. Returns out. */
const char *ddcs_name(const struct ddc *ddc, char out[NQN_SIZE]);

static inline bool ddcs_is_nameless(const char *name)
{
	return name[0] == ' ';
}

/* Only a DDC of the administrators can have its referrals followed. */
static inline bool ddcs_is_admins(const struct ddc *ddc)
{
	return ddc->origin == ORIGIN_ADMIN || ddc->origin == ORIGIN_REFERRAL;
}

/* Whether a kickstart from that address has named the DDC as another of its own ports. */
bool ddcs_is_vouched_for(const struct ddcs *ddcs, const struct ddc *ddc, const struct ip *sender);
/* A new object with [before, after] for each option that differs. */
json_t *ddcs_changes(const struct ddc_target *before, const struct ddc_target *after);

/* Removes the DDC and its entries. */
struct buf ddcs_remove_command(struct actor actor, uint64_t id);

bool ddcs_apply_remove(struct ddcs *ddcs, struct command *command, struct outcome *outcome);
/* Spreads the DDCs evenly over the available nodes, and moves as few as that takes. */
void ddcs_assign(struct ddcs *ddcs);
void ddcs_load(struct ddcs *ddcs);
void ddcs_free(struct ddcs *ddcs);

/* For the other commands that change DDCs. These see what the staged change has done so far. */
struct ddc *ddcs_at(const struct ddcs *ddcs, const struct endpoint *endpoint);
/* The DDC whose id is next in the command; or NULL, and the command is refused. */
struct ddc *ddcs_read(struct ddcs *ddcs, struct reader *in, struct outcome *outcome);
/* Whether so many more DDCs may be added; sender is NULL for an administrator. */
bool ddcs_check_room(const struct ddcs *ddcs, const struct ip *sender, size_t added,
		     struct outcome *outcome);
/* Every change to a DDC, or to the new one, starts with one of these and ends with ddcs_save. */
struct ddc *ddcs_begin_new(struct ddcs *ddcs, const struct ddc_target *target);
void ddcs_begin_edit(struct ddcs *ddcs, struct ddc *ddc);
void ddcs_save(struct ddcs *ddcs, struct ddc *ddc);
/* Also removes its entries, and the DDCs that its referrals led to. */
void ddcs_remove(struct ddcs *ddcs, struct ddc *ddc, struct actor actor);

static inline const char *ddcs_address(const struct ddc *ddc)
{
	return index_key(&ddc->by_endpoint);
}
