/* Who may connect, and on what proof. */
#pragma once

#include "common/tls.h"
#include "server/controller/session.h"

enum admission {
	ADMIT,
	ADMIT_AFTER_CHAP,
	ADMIT_NOT
};

/* For the TLS handshake. The session remembers whose key it was. */
bool admission_find_psk(struct session *session, const char *identity, uint8_t key[TLS_KEY_SIZE]);
/* For Connect, once is_host and uses_unique_nqn are set. Logs a refusal. */
enum admission admission_decide(struct session *session, const char *hostnqn);
/* Lets the session in: from here on it has a view, and counts as present. */
void admission_grant(struct session *session, const char *hostnqn, const uint8_t *hostid);
/* False once the keys or the settings that let the session in have changed. */
bool admission_holds(const struct session *session);
/* Whether it may register subsystems and zone. */
bool admission_as_ddc(const struct session *session);
/* Whether register_nqns and register_subnets, too, let it. */
bool admission_as_registrant(const struct session *session, struct outcome *outcome);
