/*
 * What a DDC cannot bear, as its owner has learned it.
 *
 * A plain refusal costs nothing, so it is only noted, and the next connection asks again. What
 * ends a connection twice running is left out from then on. The cause may have been another, and
 * DDCs get upgraded, so it is tried again at growing intervals.
 */
#pragma once

#include "common/json.h"

/* Those that are avoided are stored, so the numbers are fixed. */
enum quirk {
	QUIRK_NO_KEEP_ALIVE = 1 << 0,
	QUIRK_NO_SUPPORTED_LOGS = 1 << 1,
	QUIRK_NO_REQUEST_EVENTS = 1 << 2,
	QUIRK_NO_EVENTS = 1 << 3,
	QUIRK_NO_LOG_OPTIONS = 1 << 4,
	QUIRK_NO_EXTENDED_ENTRIES = 1 << 5,
	QUIRK_NO_OFFSETS = 1 << 6,
	QUIRK_LOG_PER_CONNECTION = 1 << 7,
};

/* Zeroed knows of none. */
struct quirks {
	unsigned noted, suspected, avoided; /* sets of quirks */
	unsigned on_trial;		    /* one, or 0 */
	unsigned retries;
	uint64_t retry_ms;
};

/* Avoids that set, as another owner did, until retry_ms. */
void quirks_inherit(struct quirks *quirks, unsigned avoided, uint64_t retry_ms);
void quirks_note(struct quirks *quirks, enum quirk quirk, bool present);
bool quirks_avoid(const struct quirks *quirks, enum quirk quirk);

/* Before the command that would show the quirk, whether or not its option is being avoided. */
void quirks_begin_trial(struct quirks *quirks, enum quirk quirk);
/* The connection has survived that command. */
void quirks_pass_trial(struct quirks *quirks);
/*
 * The connection has failed; if culpable, in a way that a command could have caused. Returns
 * whether the next one will avoid something more. It is first tried again after interval_ms.
 */
bool quirks_blame(struct quirks *quirks, bool culpable, uint64_t now_ms, uint64_t interval_ms);

bool quirks_retry_is_due(const struct quirks *quirks, uint64_t now_ms);
/* Before dialling: stops avoiding anything if that is due. */
void quirks_review(struct quirks *quirks, uint64_t now_ms);
/* A new array of their names. */
json_t *quirks_describe(const struct quirks *quirks);
