#include "server/pull/quirks.h"

#define RETRY_MAX_MS (3600 * 1000ULL)

void quirks_inherit(struct quirks *quirks, unsigned avoided, uint64_t retry_ms)
{
	*quirks = (struct quirks){.suspected = avoided, .avoided = avoided, .retry_ms = retry_ms};
}

void quirks_note(struct quirks *quirks, enum quirk quirk, bool present)
{
	quirks->noted = present ? quirks->noted | quirk : quirks->noted & ~(unsigned)quirk;
}

bool quirks_avoid(const struct quirks *quirks, enum quirk quirk)
{
	return quirks->avoided & quirk;
}

void quirks_begin_trial(struct quirks *quirks, enum quirk quirk)
{
	quirks->on_trial = quirk;
}

void quirks_pass_trial(struct quirks *quirks)
{
	quirks->suspected &= ~(quirks->on_trial & ~quirks->avoided);
	quirks->on_trial = 0;
	if (!quirks->suspected)
		quirks->retries = 0;
}

bool quirks_blame(struct quirks *quirks, bool culpable, uint64_t now_ms, uint64_t interval_ms)
{
	unsigned quirk = culpable ? quirks->on_trial : 0;
	/* If it was being avoided already, that did not help. */
	unsigned learned = quirk & quirks->suspected & ~quirks->avoided;

	quirks->on_trial = 0;
	quirks->suspected |= quirk;
	quirks->avoided = (quirks->avoided & ~quirk) | learned;
	if (learned)
		quirks->retry_ms =
			now_ms + MIN_OF(interval_ms << MIN_OF(quirks->retries, 16), RETRY_MAX_MS);
	return learned;
}

bool quirks_retry_is_due(const struct quirks *quirks, uint64_t now_ms)
{
	return quirks->avoided && now_ms >= quirks->retry_ms;
}

void quirks_review(struct quirks *quirks, uint64_t now_ms)
{
	if (!quirks_retry_is_due(quirks, now_ms))
		return;
	quirks->avoided = 0;
	quirks->retries++;
}

json_t *quirks_describe(const struct quirks *quirks)
{
	static const char *const names[] = {
		"no_keep_alive",  "no_supported_logs",	 "no_request_events", "no_events",
		"no_log_options", "no_extended_entries", "no_offsets",	      "log_per_connection"};
	json_t *list = json_array();

	for (size_t i = 0; i < ARRAY_LEN(names); i++)
		if ((quirks->noted | quirks->avoided) >> i & 1)
			json_array_append_new(list, json_string(names[i]));
	return list;
}
