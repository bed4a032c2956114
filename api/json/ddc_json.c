#include "api/json/ddc_json.h"

#include "common/nvme.h"
#include "common/text.h"

#define POLL_SECONDS_MAX 86400

static bool read_endpoint(struct endpoint *endpoint, const json_t *body, struct error *error)
{
	static const struct json_word transports[] = {{"tcp", TRTYPE_TCP}, {NULL, 0}};
	const json_t *given = json_object_get(body, "trsvcid");
	uint64_t port = given ? (uint64_t)json_integer_value(given) : NVME_DISCOVERY_PORT;

	if (!json_require(body, "traddr", error) ||
	    !json_get_ip(body, "traddr", &endpoint->ip, error) ||
	    !json_get_word(body, "trtype", transports, &(uint8_t){0}, error))
		return false;
	if (ip_is_wildcard(&endpoint->ip) || ip_is_group(&endpoint->ip))
		return FAIL_AT(error, "traddr",
			       "a wildcard, multicast or broadcast address cannot be dialled");
	if (json_is_string(given))
		text_to_u64(json_string_value(given), UINT16_MAX, &port);
	endpoint->port = (uint16_t)port;
	return (port > 0 && port <= UINT16_MAX) ||
	       FAIL_AT(error, "trsvcid", "must be a port from 1 to 65535");
}

bool ddc_json_read(struct ddc_target *target, const json_t *body, struct error *error)
{
	*target = (struct ddc_target){.poll_seconds = DDC_POLL_SECONDS_DEFAULT};
	return ddc_json_update(target, body, error);
}

bool ddc_json_update(struct ddc_target *target, const json_t *body, struct error *error)
{
	const char *nqn = NULL;

	if (!json_expect_fields(body,
				"traddr trsvcid trtype nqn poll_seconds port_local register_hosts "
				"header_digest data_digest tls tls_identity_v0 follow_referrals",
				error) ||
	    !read_endpoint(&target->endpoint, body, error) ||
	    !json_get_uint(body, "poll_seconds", 1, POLL_SECONDS_MAX, &target->poll_seconds,
			   error) ||
	    (!json_is_null(json_object_get(body, "nqn")) &&
	     !json_get_string(body, "nqn", &nqn, error)))
		return false;
	if (nqn && !nqn_check(nqn, error))
		return FAIL_IN_FIELD(error, "nqn");
	if (json_object_get(body, "nqn"))
		text_copy(target->subnqn, sizeof(target->subnqn), nqn ? nqn : "");
	for (const struct json_word *it = ddc_switches; it->word; it++) {
		bool on = target->flags & it->value;

		if (!json_get_bool(body, it->word, &on, error))
			return false;
		target->flags =
			on ? target->flags | it->value : target->flags & ~(uint32_t)it->value;
	}
	return true;
}

json_t *ddc_json_write(const struct ddc_target *target)
{
	json_t *item = json_pack("{so so ss? si}", "traddr", json_of_ip(&target->endpoint.ip),
				 "trsvcid", json_sprintf("%u", target->endpoint.port), "nqn",
				 target->subnqn[0] ? target->subnqn : NULL, "poll_seconds",
				 (int)target->poll_seconds);

	for (const struct json_word *it = ddc_switches; it->word; it++)
		json_object_set_new(item, it->word, json_boolean(target->flags & it->value));
	return item;
}
