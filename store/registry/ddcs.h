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
	ORIGIN_MDNS = 3
};
extern const struct json_word ddc_origins[];

enum ddc_flag {
	DDC_PORT_LOCAL = 1 << 0,
	DDC_REGISTER_HOSTS = 1 << 1,
	DDC_HEADER_DIGEST = 1 << 2,
	DDC_DATA_DIGEST = 1 << 3,
	DDC_TLS = 1 << 4,
	DDC_TLS_V0 = 1 << 5, /* the first form of the identity */
};

#define DDC_POLL_SECONDS_DEFAULT 30

/* What an administrator can choose. */
struct ddc_target {
	struct endpoint endpoint;
	char subnqn[NQN_SIZE]; /* to connect to; "" for the well-known NQN */
	uint32_t flags, poll_seconds;
};

struct ddc {
	uint64_t id;
	struct ddc_target target;
	enum ddc_origin origin;
	struct ip sender; /* who asked for it, if not an administrator */
	uint64_t owner, epoch;
	uint64_t requests; /* rises whenever another pull is asked for */
	bool leaving;	   /* it asked to de-register, and goes once its log is empty */
	bool connected;
	char nqn[NQN_SIZE]; /* its unique NQN, if it has one */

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
/* The owner of its entries: its NQN, or else a name that no peer can claim. Returns out. */
const char *ddcs_name(const struct ddc *ddc, char out[NQN_SIZE]);

struct ddc_request {
	enum ddc_origin origin;
	struct ip sender;
	uint32_t expected; /* NUMDIE of a kickstart, where 0 asks to de-register */
};

/*
 * Adds DDCs, or has known ones pulled again; ddcs_add_target appends each. The outcome's data is
 * the id of the last.
 */
struct buf ddcs_add_command(struct actor actor, const struct ddc_request *request);
void ddcs_add_target(struct buf *command, const struct ddc_target *target);
/* Removes the DDC and its entries. */
struct buf ddcs_remove_command(struct actor actor, uint64_t id);
/* Replaces the DDC's entries with the records that are appended to it. nqn may be "". */
struct buf ddcs_pulled_command(struct actor actor, uint64_t id, uint64_t epoch, uint64_t requests,
			       const char *nqn);
/* Sets NCC on its entries. */
struct buf ddcs_lost_command(uint64_t id, uint64_t epoch);

bool ddcs_apply_add(struct ddcs *ddcs, struct command *command, struct outcome *outcome);
bool ddcs_apply_remove(struct ddcs *ddcs, struct command *command, struct outcome *outcome);
bool ddcs_apply_pulled(struct ddcs *ddcs, struct command *command, struct outcome *outcome);
bool ddcs_apply_lost(struct ddcs *ddcs, struct command *command, struct outcome *outcome);
/* Spreads the DDCs evenly over the available nodes, and moves as few as that takes. */
void ddcs_assign(struct ddcs *ddcs);
void ddcs_load(struct ddcs *ddcs);
void ddcs_free(struct ddcs *ddcs);
