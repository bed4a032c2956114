/*
 * A host's side of DH-HMAC-CHAP. Its private exponent is 1, which hides nothing and costs nothing,
 * so that it is the controller that is measured.
 */
#include <stdio.h>

#include "tests/bench/load.h"

/* In the Negotiate message. */
#define AT_GROUP_COUNT 11
#define AT_GROUPS 42
#define GENERATOR 2

void dhchap_negotiate(const struct load *load, struct client *client)
{
	if (!client->chap)
		client->chap = mem_alloc(sizeof(*client->chap));
	*client->chap = (struct chap){load->ring, .subnqn = NQN_DISCOVERY};
	snprintf(client->chap->hostnqn, NQN_SIZE, NQN_PREFIX "h%u", client->number);
	client->answer.len = 0;
	chap_write_negotiate(&client->answer, client->chap, 0);
	/* Controllers differ in the group that they prefer, so there is no choice. */
	client->answer.data[AT_GROUP_COUNT] = 1;
	client->answer.data[AT_GROUPS] = load->dh_group;
}

bool dhchap_reply(struct client *client, struct reader challenge)
{
	struct reader theirs;
	struct buf own = {0};

	if (chap_read_challenge(client->chap, challenge, 0, &theirs) != CHAP_OK)
		return false;
	if (theirs.left)
		buf_extend(&own, theirs.left)[theirs.left - 1] = GENERATOR;
	chap_share(client->chap, theirs);
	client->answer.len = 0;
	chap_write_reply(&client->answer, client->chap, reader_of_buf(&own));
	buf_free(&own);
	return true;
}
