#include "api/http/bearer.h"

#include <strings.h>

#include "api/http/waiting.h"
#include "cluster/startup.h"
#include "common/log.h"

#define SCHEME "Bearer "

const char *bearer_secret(const struct http_request *request)
{
	const char *header = request_header(request, MHD_HTTP_HEADER_AUTHORIZATION);

	if (!header || strncasecmp(header, SCHEME, strlen(SCHEME)) != 0)
		return NULL;
	return header + strlen(SCHEME) + strspn(header + strlen(SCHEME), " ");
}

/* Only bad tokens are throttled: a valid one cannot be guessed, and may share its address. */
static bool check_failures(struct http_request *request)
{
	return !throttle_holds(&request->api->failures, &request->remote,
			       uv_now(request->api->cluster->loop)) ||
	       request_fail_at(request, MHD_HTTP_TOO_MANY_REQUESTS, "Authorization",
			       "too many failed logins from this address");
}

static void count_failure(struct http_request *request)
{
	throttle_count(&request->api->failures, &request->remote,
		       uv_now(request->api->cluster->loop));
	log_warn("refused a token from %s", request->from);
}

static bool refuse(struct http_request *request, const char *why)
{
	return request_fail_at(request, MHD_HTTP_UNAUTHORIZED, "Authorization", "%s", why);
}

static bool find_token(struct http_request *request)
{
	return tokens_find(&request_model(request)->state, &request->token,
			   cluster_instant(request->api->cluster));
}

/* Without a quorum, a node that has just started answers only questions about itself. */
static bool check_state(struct http_request *request)
{
	struct cluster *cluster = request->api->cluster;
	/* The query has not been checked yet. With stale=false, the barrier refuses. */
	bool needs_quorum =
		request->route->barrier == BARRIER_UNLESS_STALE &&
		!MHD_lookup_connection_value(request->connection, MHD_GET_ARGUMENT_KIND, "stale");
	struct error why;

	if (life_has_state(cluster->life) ||
	    (request->route->while_starting && !needs_quorum && startup_has_own_state(cluster)))
		return true;
	waiting_explain(cluster, &why);
	return request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE, "%s", why.text);
}

bool bearer_identify(struct http_request *request)
{
	const struct route *route = request->route;
	const char *secret = bearer_secret(request);

	if (route->access == ACCESS_PUBLIC &&
	    !(route->is_metrics && request->api->options.metrics_need_token))
		return true;
	if (!secret && request_header(request, MHD_HTTP_HEADER_AUTHORIZATION)) {
		if (!check_failures(request))
			return false;
		count_failure(request);
	}
	if (!secret)
		return refuse(request, "send 'Bearer TOKEN'");
	if (!check_state(request))
		return false;
	secret_hash(request->token.hash, secret);
	if (find_token(request))
		return true;
	if (!check_failures(request) || cluster_ready(request->api->cluster))
		return false;
	count_failure(request);
	return request_fail(request, MHD_HTTP_SERVICE_UNAVAILABLE,
			    "this node does not know the token, and has no quorum to ask");
}

bool bearer_insist(struct http_request *request, const struct outcome *barrier)
{
	if (!request_accept(request, barrier))
		return false;
	if (find_token(request))
		return true;
	if (!check_failures(request))
		return false;
	count_failure(request);
	return refuse(request, TOKEN_REFUSAL);
}

bool bearer_confirm(struct http_request *request)
{
	return tokens_is_valid(&request_model(request)->state, request->token.hash,
			       cluster_instant(request->api->cluster)) ||
	       refuse(request, TOKEN_REFUSAL);
}

static bool refuse_scope(struct http_request *request)
{
	struct outcome outcome = {0};

	(void)REFUSE(&outcome, OUTCOME_OUT_OF_SCOPE,
		     "a token with a scope changes only its own ZoneGroups and aliases");
	return request_accept(request, &outcome);
}

static bool refuse_role(struct http_request *request, uint8_t needed)
{
	struct error error;

	if (request->token.role == ROLE_EDITOR && request->route->previewable &&
	    !request_flag(request, "emergency"))
		error_describe(&error, ERROR_NEEDS_APPROVAL, NULL,
			       "an editor changes nothing alone");
	else
		error_format(&error, "this needs the role %s, and the token has %s",
			     token_roles[needed - 1].word,
			     token_roles[request->token.role - 1].word);
	return request_fail_with(request, MHD_HTTP_FORBIDDEN, &error);
}

bool bearer_authorise(struct http_request *request)
{
	const struct route *route = request->route;
	uint8_t role = request->token.role, needed = router_role(route);
	bool scoped = request->token.scope;

	/* api/http/submit.c lets no command of a dry run through, so any token may ask for one. */
	if (request->dry_run)
		return true;
	if (request_flag(request, "emergency"))
		return scoped ? refuse_scope(request)
			      : role == ROLE_ADMIN || refuse_role(request, ROLE_ADMIN);
	if (request_is_for_review(request))
		needed = ROLE_EDITOR;
	else if (scoped && route->scoped == SCOPED_ALLOWED_FROM_ZONING && role >= ROLE_ZONING)
		needed = ROLE_ZONING;
	/* A viewer is told of its role first, since no scope would let it write. */
	if (scoped && route->scoped == SCOPED_REFUSED && (role >= ROLE_EDITOR || role >= needed))
		return refuse_scope(request);
	return role >= needed || refuse_role(request, needed);
}
