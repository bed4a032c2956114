/* cdcctl backup. */
#include "cdcctl/base/command.h"
#include "common/file.h"

bool backup_run(struct invocation *invocation, struct error *error)
{
	const char *file = invocation->arguments[0];
	struct call call = {"GET", invocation_option(invocation, "stale") ? "/v1/backup?stale=true"
									  : "/v1/backup"};
	struct answer answer;
	/* Held whole, so that a broken transfer leaves an earlier backup in place. */
	bool ok = client_call(&invocation->client, &call, &answer, error);

	if (ok && strcmp(file, "-") == 0)
		fwrite(answer.bytes.data, 1, answer.bytes.len, stdout);
	else if (ok && (ok = file_write(file, answer.bytes.data, answer.bytes.len, error)))
		printf("Saved %zu bytes to %s\n", answer.bytes.len, file);
	answer_free(&answer);
	return ok;
}
