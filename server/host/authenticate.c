#include "server/host/authenticate.h"

#include "common/text.h"

static void send_message(struct host *host, struct buf *message, queue_done next)
{
	queue_run(host->queue,
		  (struct sqe){
			  OP_FABRICS, FABRICS_AUTH_SEND, {CHAP_PROTOCOL, (uint32_t)message->len}},
		  message, 0, next, host);
}

/* The length is only an allocation: Linux fills it with zeros, and SPDK does not. */
static void receive_message(struct host *host, const struct completion *sent, queue_done next)
{
	if (host_expect(host, sent, "Authentication Send"))
		queue_run(host->queue,
			  (struct sqe){OP_FABRICS,
				       FABRICS_AUTH_RECEIVE,
				       {CHAP_PROTOCOL, CHAP_MESSAGE_MAX},
				       .at_most = true},
			  NULL, CHAP_MESSAGE_MAX, next, host);
}

/* Says whose key is at fault, as far as the host can know. */
static bool goes_on(struct host *host, enum chap_failure failure, struct reader message)
{
	const char *why = chap_failure_text(failure);

	if (failure == CHAP_FAILED && !chap_is_failure(message))
		why = "it does not have the controller key that was given";
	else if (failure == CHAP_FAILED && host->chap.mutual)
		why = "it refused the host's key, or has no controller key";
	else if (failure == CHAP_FAILED)
		why = "it refused the host's key";
	if (failure)
		host_fail(host, "authentication failed: %s", why);
	return !failure;
}

static void success_sent(void *context, const struct completion *completion)
{
	struct host *host = context;

	if (host_expect(host, completion, "Authentication Send"))
		host->authenticated(host);
}

static void success_received(void *context, const struct completion *completion)
{
	struct host *host = context;
	struct buf message = {0};

	if (!host_expect(host, completion, "Authentication Receive") ||
	    !goes_on(host, chap_read_success1(&host->chap, completion->data), completion->data))
		return;
	if (!host->chap.mutual) {
		host->authenticated(host);
		return;
	}
	host->controller_authenticated = true;
	chap_write_success2(&message, &host->chap);
	send_message(host, &message, success_sent);
}

static void reply_sent(void *context, const struct completion *completion)
{
	receive_message(context, completion, success_received);
}

static void computed(void *context, struct reader own, struct reader shared)
{
	struct host *host = context;
	struct buf message = {0};

	host->dh = NULL;
	chap_share(&host->chap, shared);
	chap_write_reply(&message, &host->chap, own);
	send_message(host, &message, reply_sent);
}

static void challenge_received(void *context, const struct completion *completion)
{
	struct host *host = context;
	struct chap *chap = &host->chap;
	struct reader message = completion->data, value;

	if (host_expect(host, completion, "Authentication Receive") &&
	    goes_on(host, chap_read_challenge(chap, message, host->options.min_group_bits, &value),
		    message))
		host->dh = dh_start(host->loop, chap->group, chap->exponent, true, value, computed,
				    host);
}

static void negotiate_sent(void *context, const struct completion *completion)
{
	receive_message(context, completion, challenge_received);
}

void authenticate_start(struct host *host, void (*done)(struct host *host))
{
	struct buf message = {0};

	host->authenticated = done;
	host->chap.ring = host->options.ring;
	text_copy(host->chap.hostnqn, NQN_SIZE, host->options.hostnqn);
	text_copy(host->chap.subnqn, NQN_SIZE, host->options.subnqn);
	chap_write_negotiate(&message, &host->chap, host->options.min_group_bits);
	send_message(host, &message, negotiate_sent);
}
