#include "server/auth/chap.h"

#include <gnutls/crypto.h>

#include "common/bytes.h"
#include "common/secret.h"

#define HASHES 4 /* by their ids, from 1 */
#define SHORT_HEADER_SIZE 8
#define HEADER_SIZE 16
#define PROTOCOL_ID 1
#define IDS_MAX 30

enum {
	AT_TRANSACTION = 4,
	AT_CHANNEL = 6,
	AT_DESCRIPTORS = 7,
	AT_CODE = 6,
	AT_REASON = 7
};
enum {
	AT_HASH_LENGTH = 6,
	AT_HASH = 8,
	AT_VALID = 8,
	AT_GROUP = 9,
	AT_VALUE_LENGTH = 10,
	AT_SEQUENCE = 12
};
enum {
	AT_HASH_COUNT = 2,
	AT_GROUP_COUNT = 3,
	AT_HASHES = 4,
	AT_GROUPS = 34,
	DESCRIPTOR_SIZE = 64
};

static const gnutls_mac_algorithm_t macs[HASHES] = {0, GNUTLS_MAC_SHA256, GNUTLS_MAC_SHA384,
						    GNUTLS_MAC_SHA512};

static size_t hash_size(uint8_t hash)
{
	return 16 + 16 * (size_t)hash;
}

const char *chap_failure_text(enum chap_failure failure)
{
	static const char *const texts[] = {
		"no reason",	       "a key is wrong or missing",
		"no common protocol",  "a secure channel is not supported",
		"no common hash",      "no common DH group",
		"a malformed message", "an unexpected message"};

	return texts[failure < ARRAY_LEN(texts) ? failure : 0];
}

void chap_share(struct chap *chap, struct reader secret)
{
	if (chap->group)
		gnutls_hash_fast((gnutls_digest_algorithm_t)macs[chap->hash], secret.at,
				 secret.left, chap->session_key);
}

static void transform(struct nvme_key *key, const char *owner)
{
	struct nvme_key secret = *key;
	struct buf text = {0};

	if (!key->hash)
		return;
	buf_printf(&text, "%sNVMe-over-Fabrics", owner);
	gnutls_hmac_fast(macs[key->hash], secret.bytes, secret.len, text.data, text.len,
			 key->bytes);
	key->len = (uint8_t)hash_size(key->hash);
	buf_free(&text);
}

static void respond(uint8_t *out, const struct chap *chap, enum key_use who)
{
	const char *own = who == KEY_HOST ? chap->hostnqn : chap->subnqn;
	const char *other = who == KEY_HOST ? chap->subnqn : chap->hostnqn;
	const uint8_t *challenge = chap->challenges[who].value;
	struct nvme_key key = chap->ring.keys[who];
	size_t len = hash_size(chap->hash);
	struct buf text = {0};

	buf_append(&text, challenge, len);
	if (chap->group)
		gnutls_hmac_fast(macs[chap->hash], chap->session_key, len, challenge, len,
				 text.data);
	buf_u32(&text, chap->challenges[who].sequence);
	buf_u16(&text, chap->transaction);
	buf_printf(&text, "%c%s%s%c%s", 0, who == KEY_HOST ? "HostHost" : "Controller", own, 0,
		   other);
	transform(&key, own);
	gnutls_hmac_fast(macs[chap->hash], key.bytes, key.len, text.data, text.len, out);
	buf_free(&text);
}

static bool is_response(const struct chap *chap, enum key_use who, const uint8_t *given)
{
	uint8_t expected[CHAP_HASH_MAX];

	respond(expected, chap, who);
	return chap->ring.keys[who].len &&
	       gnutls_memcmp(expected, given, hash_size(chap->hash)) == 0;
}

static void make_secrets(struct chap *chap, enum key_use challenged)
{
	secret_random(chap->exponent, sizeof(chap->exponent));
	secret_random(&chap->challenges[challenged], sizeof(chap->challenges[challenged]));
	chap->exponent[0] |= 0x80;
	chap->challenges[challenged].sequence |= 1;
}

static uint8_t *begin(struct buf *out, const struct chap *chap, enum chap_message kind, size_t len)
{
	uint8_t *at = buf_extend(out, len);

	put16(at, (uint16_t)kind);
	put16(at + AT_TRANSACTION, chap->transaction);
	return at;
}

bool chap_is_failure(struct reader message)
{
	unsigned kind = reader_u16(&message);

	return kind == CHAP_FAILURE1 || kind == CHAP_FAILURE2;
}

/* A failure that the other side reports comes back as that failure. */
static enum chap_failure expect(const struct chap *chap, struct reader message,
				enum chap_message kind, size_t least)
{
	if (message.left < SHORT_HEADER_SIZE)
		return CHAP_BAD_PAYLOAD;
	if (chap_is_failure(message))
		return MAX_OF(message.at[AT_REASON], CHAP_FAILED);
	if (get16(message.at) != kind)
		return CHAP_UNEXPECTED;
	return message.left < least || get16(message.at + AT_TRANSACTION) != chap->transaction
		       ? CHAP_BAD_PAYLOAD
		       : CHAP_OK;
}

void chap_write_failure(struct buf *out, const struct chap *chap, enum chap_message kind,
			enum chap_failure why)
{
	uint8_t *at = begin(out, chap, kind, SHORT_HEADER_SIZE);

	at[AT_CODE] = 1;
	at[AT_REASON] = (uint8_t)why;
}

static bool is_strong(uint8_t group, unsigned min_bits)
{
	return group < DH_GROUPS && dh_size(group) * 8 >= min_bits;
}

/* The longest hash, and the cheapest real group that is allowed; no group only as a last resort. */
static enum chap_failure choose(struct chap *chap, const uint8_t *offer, unsigned min_bits)
{
	if (offer[AT_HASH_COUNT] > IDS_MAX || offer[AT_GROUP_COUNT] > IDS_MAX)
		return CHAP_BAD_PAYLOAD;
	for (chap->hash = HASHES - 1; !memchr(offer + AT_HASHES, chap->hash, offer[AT_HASH_COUNT]);)
		if (--chap->hash == 0)
			return CHAP_HASH_UNUSABLE;
	for (uint8_t i = 1; i <= DH_GROUPS; i++) {
		chap->group = i % DH_GROUPS;
		if (is_strong(chap->group, min_bits) &&
		    memchr(offer + AT_GROUPS, chap->group, offer[AT_GROUP_COUNT]))
			return CHAP_OK;
	}
	return CHAP_GROUP_UNUSABLE;
}

enum chap_failure chap_read_negotiate(struct chap *chap, struct reader message, unsigned min_bits)
{
	if (message.left >= SHORT_HEADER_SIZE)
		chap->transaction = get16(message.at + AT_TRANSACTION);
	enum chap_failure failure = expect(chap, message, CHAP_NEGOTIATE, SHORT_HEADER_SIZE);
	if (failure)
		return failure;
	const uint8_t *header = reader_take(&message, SHORT_HEADER_SIZE), *offer;
	if (header[AT_CHANNEL])
		return CHAP_CHANNEL_MISMATCH;
	if (!chap->ring.keys[KEY_HOST].len)
		return CHAP_FAILED;
	make_secrets(chap, KEY_HOST);
	for (size_t i = 0; i < header[AT_DESCRIPTORS]; i++) {
		if (!(offer = reader_take(&message, DESCRIPTOR_SIZE)))
			return CHAP_BAD_PAYLOAD;
		if (offer[0] == PROTOCOL_ID)
			return choose(chap, offer, min_bits);
	}
	return CHAP_PROTOCOL_UNUSABLE;
}

/* Challenge and Reply both end with a challenge and a DH value. Returns the header. */
static uint8_t *write_challenge(struct buf *out, const struct chap *chap, enum chap_message kind,
				size_t offset, struct reader value)
{
	enum key_use who = kind == CHAP_CHALLENGE ? KEY_HOST : KEY_CONTROLLER;
	size_t len = hash_size(chap->hash);
	uint8_t *at = begin(out, chap, kind, offset + len + value.left);

	at[AT_HASH_LENGTH] = (uint8_t)len;
	put16(at + AT_VALUE_LENGTH, (uint16_t)value.left);
	if (who == KEY_HOST || chap->mutual) {
		put32(at + AT_SEQUENCE, chap->challenges[who].sequence);
		memcpy(at + offset, chap->challenges[who].value, len);
	}
	if (value.left)
		memcpy(at + offset + len, value.at, value.left);
	return at;
}

static enum chap_failure read_challenge(struct chap *chap, struct reader message, enum key_use who,
					size_t offset, struct reader *value)
{
	size_t len = hash_size(chap->hash), value_len = get16(message.at + AT_VALUE_LENGTH);

	if (message.at[AT_HASH_LENGTH] != len || message.left < offset + len + value_len)
		return CHAP_BAD_PAYLOAD;
	chap->challenges[who].sequence = get32(message.at + AT_SEQUENCE);
	memcpy(chap->challenges[who].value, message.at + offset, len);
	*value = reader_of(message.at + offset + len, value_len);
	return dh_accepts(chap->group, *value) ? CHAP_OK : CHAP_BAD_PAYLOAD;
}

void chap_write_challenge(struct buf *out, const struct chap *chap, struct reader value)
{
	uint8_t *at = write_challenge(out, chap, CHAP_CHALLENGE, HEADER_SIZE, value);

	at[AT_HASH] = chap->hash;
	at[AT_GROUP] = chap->group;
}

enum chap_failure chap_read_reply(struct chap *chap, struct reader message, struct reader *value)
{
	size_t len = hash_size(chap->hash);
	enum chap_failure failure = expect(chap, message, CHAP_REPLY, HEADER_SIZE);

	if (failure ||
	    (failure = read_challenge(chap, message, KEY_CONTROLLER, HEADER_SIZE + len, value)))
		return failure;
	memcpy(chap->host_response, message.at + HEADER_SIZE, len);
	chap->mutual = message.at[AT_VALID] & 1;
	bool reflected = memcmp(chap->challenges[KEY_HOST].value,
				chap->challenges[KEY_CONTROLLER].value, len) == 0;
	return chap->mutual && (reflected || !chap->ring.keys[KEY_CONTROLLER].len) ? CHAP_FAILED
										   : CHAP_OK;
}

enum chap_failure chap_write_success1(struct buf *out, const struct chap *chap)
{
	size_t len = hash_size(chap->hash);

	if (!is_response(chap, KEY_HOST, chap->host_response))
		return CHAP_FAILED;
	uint8_t *at = begin(out, chap, CHAP_SUCCESS1, HEADER_SIZE + (chap->mutual ? len : 0));
	at[AT_HASH_LENGTH] = (uint8_t)len;
	at[AT_VALID] = chap->mutual;
	if (chap->mutual)
		respond(at + HEADER_SIZE, chap, KEY_CONTROLLER);
	return CHAP_OK;
}

enum chap_failure chap_read_success2(const struct chap *chap, struct reader message)
{
	return expect(chap, message, CHAP_SUCCESS2, HEADER_SIZE);
}

void chap_write_negotiate(struct buf *out, struct chap *chap, unsigned min_bits)
{
	secret_random(&chap->transaction, sizeof(chap->transaction));
	make_secrets(chap, KEY_CONTROLLER);
	chap->mutual = chap->ring.keys[KEY_CONTROLLER].len;

	uint8_t *at = begin(out, chap, CHAP_NEGOTIATE, SHORT_HEADER_SIZE + DESCRIPTOR_SIZE);
	uint8_t *offer = at + SHORT_HEADER_SIZE;
	at[AT_DESCRIPTORS] = 1;
	offer[0] = PROTOCOL_ID;
	for (uint8_t hash = 1; hash < HASHES; hash++)
		offer[AT_HASHES + offer[AT_HASH_COUNT]++] = hash;
	for (uint8_t group = 0; group < DH_GROUPS; group++)
		if (is_strong(group, min_bits))
			offer[AT_GROUPS + offer[AT_GROUP_COUNT]++] = group;
}

enum chap_failure chap_read_challenge(struct chap *chap, struct reader message, unsigned min_bits,
				      struct reader *value)
{
	enum chap_failure failure = expect(chap, message, CHAP_CHALLENGE, HEADER_SIZE);

	if (failure)
		return failure;
	if (message.at[AT_HASH] == 0 || message.at[AT_HASH] >= HASHES)
		return CHAP_HASH_UNUSABLE;
	if (!is_strong(message.at[AT_GROUP], min_bits))
		return CHAP_GROUP_UNUSABLE;
	chap->hash = message.at[AT_HASH];
	chap->group = message.at[AT_GROUP];
	return read_challenge(chap, message, KEY_HOST, HEADER_SIZE, value);
}

void chap_write_reply(struct buf *out, const struct chap *chap, struct reader value)
{
	uint8_t *at =
		write_challenge(out, chap, CHAP_REPLY, HEADER_SIZE + hash_size(chap->hash), value);

	at[AT_VALID] = chap->mutual;
	respond(at + HEADER_SIZE, chap, KEY_HOST);
}

enum chap_failure chap_read_success1(const struct chap *chap, struct reader message)
{
	enum chap_failure failure =
		expect(chap, message, CHAP_SUCCESS1,
		       HEADER_SIZE + (chap->mutual ? hash_size(chap->hash) : 0));

	if (failure || !chap->mutual)
		return failure;
	return (message.at[AT_VALID] & 1) &&
			       is_response(chap, KEY_CONTROLLER, message.at + HEADER_SIZE)
		       ? CHAP_OK
		       : CHAP_FAILED;
}

void chap_write_success2(struct buf *out, const struct chap *chap)
{
	begin(out, chap, CHAP_SUCCESS2, HEADER_SIZE);
}
