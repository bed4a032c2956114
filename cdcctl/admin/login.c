/* cdcctl login and logout. The token is kept in the user's own file, and never in one that is
 * given. */
#include <libgen.h>
#include <unistd.h>

#include "cdcctl/base/command.h"
#include "cdcctl/base/print.h"
#include "common/file.h"

#define PASSWORD_SIZE 1024
/* A person may have to find their phone. */
#define WAIT_SECONDS 300
#define CHALLENGES_MAX 5

const char *login_token_file(char out[PATH_MAX])
{
	const char *config = getenv("XDG_CONFIG_HOME"), *home = getenv("HOME");

	if (config && config[0])
		return file_path(out, config, "cdcctl/token");
	return file_path(out, home ? home : "", ".config/cdcctl/token");
}

static json_t *read_password(const char *prompt)
{
	char line[PASSWORD_SIZE] = "";
	const char *typed =
		isatty(STDIN_FILENO) ? getpass(prompt) : fgets(line, sizeof(line), stdin);

	return typed ? json_stringn(typed, strcspn(typed, "\r\n")) : NULL;
}

static bool save(const json_t *answer, struct error *error)
{
	const char *token = json_string_value(json_object_get(answer, "token"));
	char path[PATH_MAX], dir[PATH_MAX];

	login_token_file(dir);
	return (token || FAIL(error, "the answer has no token")) &&
	       file_make_dir(dirname(dir), error) &&
	       file_write_line(login_token_file(path), token, error);
}

static bool send_secret(struct invocation *invocation, const char *prompt, struct answer *answer,
			struct error *error)
{
	json_t *secret = read_password(prompt);

	json_object_set(invocation->body, "state", json_object_get(answer->json, "state"));
	answer_free(answer);
	json_object_set_new(invocation->body, "password", secret);
	return (secret || FAIL(error, "nothing was typed")) &&
	       client_call(&invocation->client,
			   &(struct call){"POST", "/v1/sign-in", invocation->body,
					  .anonymous = true, .limit_seconds = WAIT_SECONDS},
			   answer, error);
}

bool login_run(struct invocation *invocation, struct error *error)
{
	struct answer answer = {0};

	invocation->body = json_pack("{so}", "name", json_of_text(invocation->arguments[0]));
	bool ok = send_secret(invocation, "Password: ", &answer, error);
	for (int i = 0; !ok && i < CHALLENGES_MAX && json_object_get(answer.json, "state"); i++) {
		print_line(stderr, "{reason}", answer.json);
		ok = send_secret(invocation, "Code: ", &answer, error);
	}
	ok = ok && save(answer.json, error);
	if (ok && invocation_option(invocation, "json"))
		print_json(answer.json);
	else if (ok)
		print_line(stdout, "Signed in as {name}, with the role {role}, until {expires}",
			   answer.json);
	if (ok && invocation_option(invocation, "token-file"))
		fputs("cdcctl: CDC_TOKEN_FILE and --token-file come before this sign-in; leave "
		      "them out\n",
		      stderr);
	answer_free(&answer);
	return ok;
}

/* A token that has expired is as good as ended. */
bool logout_run(struct invocation *invocation, struct error *error)
{
	struct client *client = &invocation->client;
	struct answer answer = {0};
	char path[PATH_MAX];

	if (!file_exists(login_token_file(path)))
		return FAIL(error, "you are not signed in");

	bool ok = file_read_word(path, client->token, sizeof(client->token), error) &&
		  (client_call(client, &(struct call){"DELETE", "/v1/sign-in"}, &answer, error) ||
		   answer.status == 401) &&
		  (unlink(path) == 0 || FAIL(error, "cannot remove %s", path));
	answer_free(&answer);
	return ok;
}
