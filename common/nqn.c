#include "common/nqn.h"

#include <fnmatch.h>
#include <stdio.h>

#include "common/secret.h"
#include "common/text.h"
#include "common/text_check.h"

bool nqn_check(const char *name, struct error *error)
{
	size_t len = strlen(name);

	if (len == 0)
		return FAIL(error, "must not be empty");
	if (len > NQN_MAX)
		return FAIL(error, "is %zu bytes long; an NQN has at most %d", len, NQN_MAX);
	if (!text_is_clean(name))
		return FAIL(error, "must be UTF-8 without control characters");
	if (name[0] == ' ' || name[len - 1] == ' ')
		return FAIL(error, "must not start or end with a space");
	return true;
}

bool nqn_is_well_formed(const char *name)
{
	return fnmatch("nqn.[0-9][0-9][0-9][0-9]-[0-9][0-9].?*", name, 0) == 0;
}

bool nqn_from_field(char out[NQN_SIZE], const uint8_t *field, size_t width)
{
	char text[257];
	struct error unused;

	text_from_field(text, field, width);
	text_copy(out, NQN_SIZE, text);
	return nqn_check(text, &unused);
}

void nqn_generate(char out[NQN_SIZE])
{
	uint8_t uuid[16];
	char text[UUID_TEXT_SIZE];

	secret_random(uuid, sizeof(uuid));
	uuid[6] = (uuid[6] & 0x0f) | 0x40; /* RFC 4122 version 4 */
	uuid[8] = (uuid[8] & 0x3f) | 0x80;
	text_from_uuid(text, uuid);
	snprintf(out, NQN_SIZE, "nqn.2014-08.org.nvmexpress:uuid:%s", text);
}
