#include "server/controller/admission.h"

#include "common/clock.h"
#include "common/log.h"
#include "common/text.h"
#include "server/auth/psk.h"
#include "server/controller/logs.h"

/* Nothing is parsed but the host's name: each identity that it may use is derived, and compared. */
bool admission_find_psk(struct session *session, const char *identity, uint8_t key[TLS_KEY_SIZE])
{
	const struct model *model = session_model(session);
	const char *name = identity + strcspn(identity, " ");
	char hostnqn[NQN_SIZE];
	struct psk psk;

	name += *name != 0;
	text_copy(hostnqn, MIN_OF(strcspn(name, " ") + 1, sizeof(hostnqn)), name);
	const struct credential *credential = credentials_find(&model->credentials, hostnqn);
	for (unsigned i = 0; credential && credential->ring.keys[KEY_TLS].len && i < 8; i++) {
		const struct keyring *ring = &credential->ring;
		bool unique = i & 1;

		psk_derive(&psk, &ring->keys[KEY_TLS], hostnqn,
			   unique ? model->state.nqn : NQN_DISCOVERY,
			   (struct psk_form){i >> 1 & 1, ring->tls_compat != (i >> 2)});
		if (strcmp(psk.identity, identity) != 0)
			continue;
		memcpy(key, psk.key, TLS_KEY_SIZE);
		free(session->proof.tls_hostnqn);
		session->proof = (struct proof){credential->stamp, mem_strdup(hostnqn), unique};
		return true;
	}
	return false;
}

static bool needs_key(const struct session *session, bool as_ddc)
{
	return session_model(session)->state.settings.require_authentication >=
	       (as_ddc ? AUTH_DDCS : AUTH_EVERYONE);
}

/* CAUSE_CONNECTED if there is none. */
static enum timeline_cause objection(const struct session *session, const char *hostnqn,
				     const struct credential *credential)
{
	const struct proof *proof = &session->proof;

	if (proof->tls_hostnqn && (strcmp(proof->tls_hostnqn, hostnqn) != 0 ||
				   proof->tls_unique_nqn != session->uses_unique_nqn))
		return CAUSE_TLS_IDENTITY;
	if (proof->tls_hostnqn && (!credential || credential->stamp != proof->stamp))
		return CAUSE_TLS_OUTDATED;
	if (credential && !credential->ring.keys[KEY_HOST].len && !proof->tls_hostnqn)
		return CAUSE_TLS_UNUSED;
	if (!credential && needs_key(session, !session->is_host))
		return CAUSE_NO_KEY;
	return CAUSE_CONNECTED;
}

enum admission admission_decide(struct session *session, const char *hostnqn)
{
	const struct credential *credential =
		credentials_find(&session_model(session)->credentials, hostnqn);
	enum timeline_cause why = objection(session, hostnqn, credential);
	char ip[IP_TEXT_SIZE];

	if (why != CAUSE_CONNECTED) {
		log_warn("refused %s at %s: %s", hostnqn, ip_format(&session->viewer.ip, ip),
			 event_words(why));
		session_note(session, hostnqn, why, 0);
		return ADMIT_NOT;
	}
	session->proof.stamp = credential ? credential->stamp : 0;
	return credential && credential->ring.keys[KEY_HOST].len ? ADMIT_AFTER_CHAP : ADMIT;
}

static void note_key_used(struct session *session, const char *hostnqn)
{
	struct cluster *cluster = session->controller->cluster;
	const struct credential *credential =
		credentials_find(&cluster->model.credentials, hostnqn);

	if (!credential || !credential->unused || credential->stamp != session->proof.stamp ||
	    !cluster_ready(cluster))
		return;

	struct buf command = credentials_used_command(hostnqn, credential);
	cluster_submit(cluster, &command, NULL, NULL);
}

void admission_grant(struct session *session, const char *hostnqn, const uint8_t *hostid)
{
	session->visitor = roster_join(&session->controller->roster, &session->membership, hostnqn,
				       &session->viewer.ip, &session->viewer.dialled.ip,
				       session->is_host ? hostid : NULL);
	session->viewer.nqn = visitor_nqn(session->visitor);
	session->state = SESSION_CONNECTED;
	session->connected_ms = clock_wall_ms();
	session_note(session, hostnqn, CAUSE_CONNECTED, 0);
	logs_begin(session);
	if (session->proof.stamp)
		note_key_used(session, hostnqn);
}

bool admission_holds(const struct session *session)
{
	const struct model *model = session_model(session);
	const struct credential *credential =
		model->credentials.by_nqn.len
			? credentials_find(&model->credentials, session->viewer.nqn)
			: NULL;

	if (credential)
		return credential->stamp == session->proof.stamp;
	return !session->proof.stamp && !needs_key(session, !session->is_host);
}

bool admission_as_ddc(const struct session *session)
{
	return session->proof.stamp || !needs_key(session, true);
}

bool admission_as_registrant(const struct session *session, struct outcome *outcome)
{
	return (admission_as_ddc(session) || REFUSE(outcome, OUTCOME_FORBIDDEN, "it has no key")) &&
	       settings_admit_registrant(&session_model(session)->state.settings,
					 session->viewer.nqn, &session->viewer.ip, outcome);
}
