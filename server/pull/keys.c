/* Which keys the CDC uses with a DDC, and what it demands of the DDC in return. */
#include "server/pull/jobs.h"

/* Those under the DDC's configured NQN, else under the CDC's own, else NULL. */
static const struct credential *credential_of(const struct puller *puller)
{
	const struct model *model = puller_model(puller);
	const struct credential *own = credentials_find(&model->credentials, puller->target.subnqn);

	return own ? own : credentials_find(&model->credentials, model->state.nqn);
}

void keys_choose(struct puller *puller, struct host_options *options)
{
	const struct credential *credential = credential_of(puller);

	if (credential)
		options->ring = credential->ring;
	options->min_group_bits = puller_model(puller)->state.settings.dhchap_min_group_bits;
	puller->on.credential = credential ? credential->stamp : 0;
}

bool keys_have_changed(const struct puller *puller)
{
	const struct credential *credential = credential_of(puller);

	return (credential ? credential->stamp : 0) != puller->on.credential;
}

/* The CDC's own keys serve many DDCs, so they oblige none. A key for this one does. */
const char *keys_objection(const struct puller *puller)
{
	const struct model *model = puller_model(puller);
	const struct credential *own = credentials_find(&model->credentials, puller->target.subnqn);
	const struct association *on = &puller->on;

	if (!on->host.controller_authenticated && !on->host.options.tls &&
	    (model->state.settings.require_authentication != AUTH_KEYED ||
	     (own && own->ring.keys[KEY_CONTROLLER].len)))
		return "it must prove itself, by TLS or with a dhchap_ctrl_key, and did not";
	own = credentials_find(&model->credentials, on->host.nqn);
	if (own && own->stamp != on->credential)
		return "the NQN that it reports has keys; add the DDC with that nqn, so that they "
		       "are used";
	return NULL;
}
