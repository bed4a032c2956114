#include "common/agent_protocol.h"

const struct json_word difference_words[] = {{"missing", DIFFERENCE_MISSING},
					     {"needs_key", DIFFERENCE_NEEDS_KEY},
					     {"extra", DIFFERENCE_EXTRA},
					     {"cdc_without_key", DIFFERENCE_CDC_WITHOUT_KEY},
					     {"connected", DIFFERENCE_CONNECTED},
					     {"leaving", DIFFERENCE_LEAVING},
					     {"grant_waits", DIFFERENCE_GRANT_WAITS},
					     {"revocation_waits", DIFFERENCE_REVOCATION_WAITS},
					     {NULL, 0}};

bool agent_message_is_simple(struct reader text)
{
	size_t values = 0;

	for (size_t i = 0; i < text.left; i++)
		values += text.at[i] == ',' || text.at[i] == '{' || text.at[i] == '[';
	return values <= AGENT_VALUES_MAX;
}
