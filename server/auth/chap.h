/* The messages and the arithmetic of DH-HMAC-CHAP (Base 2.1, 8.3.4), for both ends. */
#pragma once

#include "common/keyring.h"
#include "common/nqn.h"
#include "server/auth/dh.h"

#define CHAP_HASH_MAX 64
/* No message is longer, and hosts always ask for this much. */
#define CHAP_MESSAGE_MAX 4096
/* Dword 10 of Authentication Send and Receive: SECP, SPSP1 and SPSP0. */
#define CHAP_PROTOCOL 0xe9010100U

/* The first two bytes of a message, read as one number. */
enum chap_message {
	CHAP_NEGOTIATE = 0x0000,
	CHAP_CHALLENGE = 0x0101,
	CHAP_REPLY = 0x0201,
	CHAP_SUCCESS1 = 0x0301,
	CHAP_SUCCESS2 = 0x0401,
	CHAP_FAILURE2 = 0xf000,
	CHAP_FAILURE1 = 0xf100,
};

enum chap_failure {
	CHAP_OK,
	CHAP_FAILED,
	CHAP_PROTOCOL_UNUSABLE,
	CHAP_CHANNEL_MISMATCH,
	CHAP_HASH_UNUSABLE,
	CHAP_GROUP_UNUSABLE,
	CHAP_BAD_PAYLOAD,
	CHAP_UNEXPECTED,
};

/* One transaction. The owner fills in the first three fields, and zeroes the others. */
struct chap {
	struct keyring ring;
	char hostnqn[NQN_SIZE], subnqn[NQN_SIZE];

	uint16_t transaction;
	uint8_t hash, group;
	bool mutual;
	uint8_t exponent[DH_EXPONENT_SIZE], session_key[CHAP_HASH_MAX];
	/* By the key that answers: KEY_HOST's challenge is the controller's to make. */
	struct {
		uint8_t value[CHAP_HASH_MAX];
		uint32_t sequence;
	} challenges[2];
	uint8_t host_response[CHAP_HASH_MAX];
};

const char *chap_failure_text(enum chap_failure failure);
/* Whether the message is Failure1 or Failure2. */
bool chap_is_failure(struct reader message);
/* Takes in the result of the exchange, which is empty for group 0. */
void chap_share(struct chap *chap, struct reader secret);
void chap_write_failure(struct buf *out, const struct chap *chap, enum chap_message kind,
			enum chap_failure why);

/* The controller's steps, in order. The host's DH value is returned inside the message. */
enum chap_failure chap_read_negotiate(struct chap *chap, struct reader message, unsigned min_bits);
void chap_write_challenge(struct buf *out, const struct chap *chap, struct reader value);
enum chap_failure chap_read_reply(struct chap *chap, struct reader message, struct reader *value);
/* Writes nothing unless the host's response is right. */
enum chap_failure chap_write_success1(struct buf *out, const struct chap *chap);
enum chap_failure chap_read_success2(const struct chap *chap, struct reader message);

/* The host's. */
void chap_write_negotiate(struct buf *out, struct chap *chap, unsigned min_bits);
enum chap_failure chap_read_challenge(struct chap *chap, struct reader message, unsigned min_bits,
				      struct reader *value);
void chap_write_reply(struct buf *out, const struct chap *chap, struct reader value);
enum chap_failure chap_read_success1(const struct chap *chap, struct reader message);
void chap_write_success2(struct buf *out, const struct chap *chap);
