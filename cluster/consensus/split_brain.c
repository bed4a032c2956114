#include "cluster/consensus/split_brain.h"

#include "common/restart.h"

#define LISTEN_MS (2 * (uint64_t)REDIAL_WRONG_KEY_MS)

static bool stands_alone(const struct consensus *consensus)
{
	return members_votes_alone(consensus_members(consensus), consensus_id(consensus)) &&
	       !replica_is_healing(&consensus->replica);
}

void split_brain_listen(struct consensus *consensus)
{
	if (stands_alone(consensus))
		consensus->split_brain.until_ms = consensus_now(consensus) + LISTEN_MS;
}

/* Anyone can dial without the key. What to make of many such calls is the service thread's choice.
 */
bool split_brain_holds(struct consensus *consensus)
{
	unsigned misdialled = MIN_OF(consensus->transport.links.misdialled, MISDIALS_TO_BELIEVE);
	uint64_t now = consensus_now(consensus);

	if (now >= consensus->split_brain.until_ms)
		return false;
	if (consensus->split_brain.founding && misdialled > consensus->split_brain.misdialled)
		consensus->split_brain.until_ms = now + LISTEN_MS;
	consensus->split_brain.misdialled = misdialled;
	return true;
}

/* A node that was removed calls too, but knows of no change that this one lacks. */
void split_brain_check_caller(struct consensus *consensus, const struct hello *hello)
{
	uint64_t latest = consensus->replica.log.members_index;

	if (stands_alone(consensus) && (hello->configuration_index > latest || latest == 1))
		restart_process(RESTART_ROLLBACK,
				"%s knows this node from after its data ends, so this directory is "
				"an old copy",
				hello->address);
}
