#include "server/controller/auth.h"

#include "common/log.h"
#include "common/metric.h"
#include "common/text.h"
#include "server/auth/chap.h"
#include "server/controller/admission.h"
#include "server/controller/transfer.h"

static const char *const result_names[] = {"success", "failure", "throttled"};
enum {
	SUCCEEDED,
	FAILED,
	THROTTLED
};
METRIC_BY(results, METRIC_COUNTER, "cdcd_nvme_authentications_total",
	  "DH-HMAC-CHAP transactions with hosts and push DDCs.", "result", result_names);

struct auth {
	struct chap chap;
	uint8_t hostid[HOSTID_SIZE];
	enum chap_message awaited; /* CHAP_FAILURE1 once that is all there is to say */
	struct buf answer;	   /* for the next Receive */
	struct dh_job *job;
	uint16_t cid; /* of the Send that waits for the job */
};

static void begin(struct session *session, const char *hostnqn)
{
	const struct model *model = session_model(session);
	const struct credential *credential = credentials_find(&model->credentials, hostnqn);
	struct auth *auth = session->auth = mem_alloc(sizeof(*auth));

	if (credential)
		auth->chap.ring = credential->ring;
	text_copy(auth->chap.hostnqn, NQN_SIZE, hostnqn);
	text_copy(auth->chap.subnqn, NQN_SIZE,
		  session->uses_unique_nqn ? model->state.nqn : NQN_DISCOVERY);
}

void auth_require(struct session *session, const char *hostnqn, const uint8_t *hostid)
{
	begin(session, hostnqn);
	memcpy(session->auth->hostid, hostid, HOSTID_SIZE);
	session->state = SESSION_AUTHENTICATING;
}

void auth_drop(struct session *session)
{
	char ip[IP_TEXT_SIZE];

	if (!session->auth)
		return;
	if (session->state == SESSION_AUTHENTICATING && session->auth->awaited == CHAP_NEGOTIATE) {
		session_note(session, session->auth->chap.hostnqn, CAUSE_KEY_UNUSED, 0);
		log_warn("%s at %s has a key and did not authenticate with it, so it is given no "
			 "page",
			 session->auth->chap.hostnqn, ip_format(&session->viewer.ip, ip));
	}
	dh_cancel(session->auth->job);
	buf_free(&session->auth->answer);
	free(session->auth);
	session->auth = NULL;
}

static void succeed(struct session *session)
{
	metric_add(&results, SUCCEEDED, 1);
	if (session->state == SESSION_AUTHENTICATING)
		admission_grant(session, session->auth->chap.hostnqn, session->auth->hostid);
	auth_drop(session);
}

/* The Send itself succeeds; the host learns of the failure from its next Receive. */
static void fail(struct session *session, enum chap_failure why, bool throttled)
{
	struct auth *auth = session->auth;
	char ip[IP_TEXT_SIZE];

	log_warn("%s at %s failed to authenticate: %s", auth->chap.hostnqn,
		 ip_format(&session->viewer.ip, ip),
		 throttled ? "too many failures from that address" : chap_failure_text(why));
	session_note(session, auth->chap.hostnqn, throttled ? CAUSE_THROTTLED : CAUSE_WRONG_KEY, 0);
	metric_add(&results, throttled ? THROTTLED : FAILED, 1);
	throttle_count(&session->controller->failures, &session->viewer.ip, session_now(session));
	buf_free(&auth->answer);
	chap_write_failure(&auth->answer, &auth->chap, CHAP_FAILURE1, why);
	auth->awaited = CHAP_FAILURE1;
	session->state = SESSION_AUTHENTICATING;
}

static void computed(void *context, struct reader own, struct reader shared)
{
	struct session *session = context;
	struct auth *auth = session->auth;

	auth->job = NULL;
	if (auth->awaited == CHAP_NEGOTIATE) {
		auth->awaited = CHAP_REPLY;
		chap_write_challenge(&auth->answer, &auth->chap, own);
	} else {
		auth->awaited = CHAP_SUCCESS2;
		chap_share(&auth->chap, shared);
		if (chap_write_success1(&auth->answer, &auth->chap) != CHAP_OK)
			fail(session, CHAP_FAILED, false);
	}
	session_complete(session, auth->cid, STATUS_OK, 0);
	session->carrier->wake(session);
}

static bool check_protocol(struct session *session, const struct nvme_command *command)
{
	bool ok = (command_dword(command, 10) & ~0xffU) == CHAP_PROTOCOL;

	if (!ok)
		session_complete(session, command->cid, STATUS_INVALID_FIELD, 0);
	return ok;
}

static enum chap_failure take_message(struct session *session, struct reader message,
				      struct reader *value)
{
	struct auth *auth = session->auth;

	if (auth->answer.len)
		return CHAP_UNEXPECTED;
	if (auth->awaited == CHAP_NEGOTIATE)
		return chap_read_negotiate(
			&auth->chap, message,
			session_model(session)->state.settings.dhchap_min_group_bits);
	return auth->awaited == CHAP_REPLY ? chap_read_reply(&auth->chap, message, value)
					   : chap_read_success2(&auth->chap, message);
}

void auth_send(struct session *session, const struct nvme_command *command)
{
	struct controller *controller = session->controller;
	struct reader value = reader_of(NULL, 0);

	if (!check_protocol(session, command))
		return;
	if (!session->auth)
		begin(session, session->viewer.nqn);
	struct auth *auth = session->auth;
	if (auth->job || auth->awaited == CHAP_FAILURE1) {
		session_complete(session, command->cid, STATUS_SEQUENCE, 0);
		return;
	}
	enum chap_failure failure = take_message(session, command->data, &value);
	bool throttled =
		throttle_holds(&controller->failures, &session->viewer.ip, session_now(session));
	if (failure || throttled) {
		fail(session, throttled ? CHAP_FAILED : failure, throttled);
	} else if (auth->awaited == CHAP_SUCCESS2) {
		succeed(session);
	} else {
		auth->cid = command->cid;
		auth->job =
			dh_start(controller->cluster->loop, auth->chap.group, auth->chap.exponent,
				 auth->awaited == CHAP_NEGOTIATE, value, computed, session);
		return;
	}
	session_complete(session, command->cid, STATUS_OK, 0);
}

void auth_receive(struct session *session, const struct nvme_command *command)
{
	struct auth *auth = session->auth;
	size_t len = command_dword(command, 11);

	if (!check_protocol(session, command))
		return;
	if (!auth || !auth->answer.len || len < auth->answer.len) {
		session_complete(session, command->cid,
				 auth && auth->answer.len ? STATUS_INVALID_FIELD : STATUS_SEQUENCE,
				 0);
		return;
	}
	if (!transfer_check_read(session, command, len))
		return;
	transfer_send_bytes(session, command->cid, &auth->answer, len, 0);
	if (auth->awaited == CHAP_FAILURE1)
		session_part(session, END_DENIED);
	else if (auth->awaited == CHAP_SUCCESS2 && !auth->chap.mutual)
		succeed(session);
}
