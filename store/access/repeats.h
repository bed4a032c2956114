/*
 * The writes that came with an Idempotency-Key, so that a repeat applies nothing and gets the first
 * answer. Each node renders that answer for itself, so the table is no part of the digest. Whether
 * a key is known never depends on it.
 */
#pragma once

#include "common/secret.h"
#include "store/state/state.h"

#define REPEATS_KEPT_MS (15 * 60 * 1000)
#define REPEAT_NONCE_SIZE 16
/* Of a longer answer only the head is kept. */
#define REPEAT_ANSWER_MAX (4 * MIB)

struct repeat_id {
	uint8_t key[SECRET_HASH_SIZE];	       /* a hash of the token and the header */
	uint8_t fingerprint[SECRET_HASH_SIZE]; /* of all else that the request says */
	uint8_t nonce[REPEAT_NONCE_SIZE];      /* with the token, it gives the answer's secret */
};

struct repeat_answer {
	unsigned status;
	char etag[32];
	struct buf body;
	bool cut; /* the body was not kept */
};

/* Fills in the answer to a request, from its note and its outcome. The model is as it left it. */
typedef void (*repeats_renderer)(void *context, struct reader note, const struct outcome *outcome,
				 struct repeat_answer *answer);

struct repeats {
	struct state *state;
	repeats_renderer render; /* may be NULL */
	void *context;
	uint64_t answer_bytes;
};

/*
 * Refuses a request that has been answered, with OUTCOME_REPEATED; one whose key was used for
 * another; and one too many. Otherwise sets outcome->created unless the key has been claimed.
 */
bool repeats_check(struct repeats *repeats, const struct repeat_id *id, const char *actor,
		   struct outcome *outcome);
/* Without an answer, the key is only claimed. */
void repeats_record(struct repeats *repeats, const struct repeat_id *id, const char *actor,
		    const struct repeat_answer *answer);
/* For a request that was refused as repeated. Also gives id the first one's nonce. */
void repeats_recall(struct repeats *repeats, struct repeat_id *id, struct repeat_answer *answer);
/* For how long a request may have been under way, and still be known if it was applied. */
uint64_t repeats_window_ms(const struct repeats *repeats, uint64_t clock);
void repeats_load(struct repeats *repeats);
