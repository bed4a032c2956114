/* DH-HMAC-CHAP with the CDC as the host. */
#include "common/text.h"
#include "server/pull/jobs.h"

static unsigned min_bits(const struct puller *puller)
{
	return puller_model(puller)->settings.dhchap_min_group_bits;
}

static void send_message(struct puller *puller, struct buf *message, puller_step next)
{
	puller_run(puller,
		   (struct sqe){
			   OP_FABRICS, FABRICS_AUTH_SEND, {CHAP_PROTOCOL, (uint32_t)message->len}},
		   message, 0, next);
}

static void receive_message(struct puller *puller, const struct completion *sent, puller_step next)
{
	if (puller_expect(puller, sent, "Authentication Send"))
		puller_run(puller,
			   (struct sqe){OP_FABRICS,
					FABRICS_AUTH_RECEIVE,
					{CHAP_PROTOCOL, CHAP_MESSAGE_MAX}},
			   NULL, CHAP_MESSAGE_MAX, next);
}

static bool goes_on(struct puller *puller, enum chap_failure failure)
{
	struct error why;

	if (failure) {
		error_format(&why, "authentication failed: %s", chap_failure_text(failure));
		puller_fail(puller, why.text);
	}
	return !failure;
}

static void success_sent(struct puller *puller, const struct completion *completion)
{
	if (puller_expect(puller, completion, "Authentication Send"))
		associate_enable(puller);
}

static void success_received(struct puller *puller, const struct completion *completion)
{
	struct buf message = {0};

	if (!puller_expect(puller, completion, "Authentication Receive") ||
	    !goes_on(puller, chap_read_success1(&puller->on.chap, completion->data)))
		return;
	if (!puller->on.chap.mutual) {
		associate_enable(puller);
		return;
	}
	puller->on.proved = true;
	chap_write_success2(&message, &puller->on.chap);
	send_message(puller, &message, success_sent);
}

static void reply_sent(struct puller *puller, const struct completion *completion)
{
	receive_message(puller, completion, success_received);
}

static void computed(void *context, struct reader own, struct reader shared)
{
	struct puller *puller = context;
	struct buf message = {0};

	puller->on.dh = NULL;
	chap_share(&puller->on.chap, shared);
	chap_write_reply(&message, &puller->on.chap, own);
	send_message(puller, &message, reply_sent);
}

static void challenge_received(struct puller *puller, const struct completion *completion)
{
	struct chap *chap = &puller->on.chap;
	struct reader value;

	if (puller_expect(puller, completion, "Authentication Receive") &&
	    goes_on(puller, chap_read_challenge(chap, completion->data, min_bits(puller), &value)))
		puller->on.dh = dh_start(puller->controller->cluster->loop, chap->group,
					 chap->exponent, value, computed, puller);
}

static void negotiate_sent(struct puller *puller, const struct completion *completion)
{
	receive_message(puller, completion, challenge_received);
}

void authenticate_start(struct puller *puller)
{
	struct buf message = {0};

	if (!puller->on.chap.ring.keys[KEY_HOST].len) {
		puller_fail(puller, "it asks for authentication, and neither its NQN nor the CDC's "
				    "has a dhchap_key");
		return;
	}
	chap_write_negotiate(&message, &puller->on.chap, min_bits(puller));
	send_message(puller, &message, negotiate_sent);
}

const struct credential *authenticate_credential(const struct puller *puller)
{
	const struct model *model = puller_model(puller);
	const struct credential *own = credentials_find(model, puller->target.subnqn);

	return own ? own : credentials_find(model, model->nqn);
}

void authenticate_prepare(struct puller *puller)
{
	const struct credential *credential = authenticate_credential(puller);
	const struct model *model = puller_model(puller);
	struct association *on = &puller->on;
	const char *subnqn = puller->target.subnqn;

	text_copy(on->chap.hostnqn, NQN_SIZE, model->nqn);
	text_copy(on->chap.subnqn, NQN_SIZE, subnqn[0] ? subnqn : NQN_DISCOVERY);
	if (credential)
		on->chap.ring = credential->ring;
	on->credential = credential ? credential->stamp : 0;
	on->proved = puller->target.flags & DDC_TLS;
}

/* The CDC's own keys serve many DDCs, so they oblige none. A key for this one does. */
const char *authenticate_objection(const struct puller *puller)
{
	const struct model *model = puller_model(puller);
	const struct credential *own = credentials_find(model, puller->target.subnqn);
	const struct association *on = &puller->on;

	if (!on->proved && (model->settings.require_authentication != AUTH_KEYED ||
			    (own && own->ring.keys[KEY_CONTROLLER].len)))
		return "it must prove itself, by TLS or with a dhchap_ctrl_key, and did not";
	own = credentials_find(model, on->nqn);
	if (own && own->stamp != on->credential)
		return "the NQN that it reports has keys; add the DDC with that nqn, so that they "
		       "are used";
	return NULL;
}
