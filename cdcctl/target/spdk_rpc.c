#include "cdcctl/target/spdk_rpc.h"

#include <ctype.h>
#include <errno.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/json.h"

#define TIMEOUT_SECONDS 5
#define ANSWER_MAX (256 * MIB)
#define READ_SIZE (256 * KIB)

static bool dial(int fd, const char *path, struct error *error)
{
	const struct timeval timeout = {TIMEOUT_SECONDS};
	struct sockaddr_un address = {AF_UNIX};

	if (strlen(path) >= sizeof(address.sun_path))
		return FAIL(error, "the path is too long for a socket");
	memcpy(address.sun_path, path, strlen(path));
	return (fd >= 0 &&
		setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout)) == 0 &&
		setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) == 0 &&
		connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0) ||
	       FAIL(error, "%s", strerror(errno));
}

static bool may_be_whole(const struct buf *text)
{
	size_t len = text->len;

	while (len && isspace(text->data[len - 1]))
		len--;
	return len && text->data[len - 1] == '}';
}

/* Nothing but its last brace marks the end of an answer. */
static json_t *receive(int fd, struct error *error)
{
	struct buf text = {0};
	json_t *answer = NULL;
	ssize_t got = 1;

	while (!answer && got > 0 && text.len < ANSWER_MAX) {
		got = recv(fd, buf_reserve(&text, READ_SIZE), READ_SIZE, 0);
		text.len += (size_t)MAX_OF(got, 0);
		if (may_be_whole(&text))
			answer = json_loadb((const char *)text.data, text.len, 0, NULL);
	}
	if (!answer)
		error_format(error, "SPDK gave no whole answer: %s",
			     got < 0 ? strerror(errno) : "it is not JSON");
	buf_free(&text);
	return answer;
}

json_t *spdk_rpc_call(const char *path, const char *method, json_t *parameters, struct error *error)
{
	json_t *request = json_pack("{ss si ss so*}", "jsonrpc", "2.0", "id", 1, "method", method,
				    "params", parameters);
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	json_t *answer = NULL;
	struct buf text = {0};

	json_write(&text, request);
	if (dial(fd, path, error) &&
	    (send(fd, text.data, text.len, MSG_NOSIGNAL) == (ssize_t)text.len ||
	     FAIL(error, "SPDK takes no request")))
		answer = receive(fd, error);

	json_t *result = json_incref(json_object_get(answer, "result"));
	const char *why =
		json_string_value(json_object_get(json_object_get(answer, "error"), "message"));
	if (answer && !result)
		error_format(error, "%s: %s", method, why ? why : "no result");
	if (fd >= 0)
		close(fd);
	buf_free(&text);
	json_decref(request);
	json_decref(answer);
	return result;
}
